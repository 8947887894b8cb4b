"""Someone at the far end of a console."""

import os
import re
import select
import time
import tty

PASSPHRASE = "open the furnace"
PROMPT = re.compile(r"(\n|^)([\w-]+[>#]|Passphrase:) $")


class Technician:
    def __init__(self, fd):
        self.fd = fd

    def expect(self, pattern=PROMPT, within_s=60.0):
        seen, deadline = "", time.monotonic() + within_s
        while not re.search(pattern, seen):
            assert select.select([self.fd], [], [], max(0.0, deadline - time.monotonic()))[0], seen
            data = os.read(self.fd, 4096)
            assert data, seen
            seen += data.decode("ascii")
        return seen

    def type(self, line):
        os.write(self.fd, line.encode() + b"\r")
        return self.expect()

    def unlock(self, passphrase=PASSPHRASE):
        self.type("unlock")
        return self.type(passphrase)


class Cable(Technician):
    """A real pty, under a name that stays the same when it is plugged in again."""

    def __init__(self, port):
        self.port = port
        self.plug()

    def plug(self):
        self.fd, self._far_end = os.openpty()
        tty.setraw(self._far_end)
        self.port.symlink_to(os.ttyname(self._far_end))

    def pull(self):
        self.port.unlink()
        os.close(self.fd)
        os.close(self._far_end)
