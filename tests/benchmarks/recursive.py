"""Our recursive least squares against padasip's FilterRLS, on the same rows."""

import sys
import time

import numpy as np
from padasip.filters import FilterRLS

from kernels.recursive import IGNORANCE, blank_estimate, track_robust, update

ROWS, FORGETTING, REPEATS = 5000, 0.99, 7
BLOCK_TARGET, CALL_TARGET = 50, 8


def measure(count):
    """Microseconds for each update, the least of several interleaved runs, and each contender's estimate."""
    rng = np.random.default_rng(count)
    phi = rng.standard_normal((ROWS, count))
    target = phi @ rng.standard_normal(count) + 0.1 * rng.standard_normal(ROWS)
    rows, pairs = np.column_stack([phi, target]), list(zip(phi, target.tolist(), strict=True))

    def peer():
        return FilterRLS(count, mu=FORGETTING, eps=1 / IGNORANCE, w="zeros")

    def our_block():
        estimate = blank_estimate(count)
        track_robust(estimate, rows, 2.0, FORGETTING, np.zeros(3))
        return estimate[count]

    def their_block():
        fitted = peer()
        fitted.run(target, phi)
        return fitted.w

    def our_calls():
        estimate = blank_estimate(count)
        for row, value in pairs:
            update(estimate, row, row, value, 1.0, FORGETTING)
        return estimate[count]

    def their_calls():
        fitted = peer()
        for row, value in pairs:
            fitted.adapt(value, row)
        return fitted.w

    contenders = (our_block, their_block, our_calls, their_calls)
    estimates, times = [run() for run in contenders], np.full(4, np.inf)
    for _ in range(REPEATS):
        for index, run in enumerate(contenders):
            start = time.process_time()
            run()
            times[index] = min(times[index], time.process_time() - start)
    return times / ROWS * 1e6, np.array(estimates)


def main() -> bool:
    held = True
    for count in (5, 10):
        times, estimates = measure(count)
        apart = np.ptp(estimates, axis=0).max()
        for name, (ours, theirs), target in (("block", times[:2], BLOCK_TARGET), ("call", times[2:], CALL_TARGET)):
            print(
                f"{count:2} parameters, per {name:5}: ours {ours:.3f} us, padasip {theirs:.2f} us, "
                f"{theirs / ours:.1f} times faster (target {target})"
            )
            held &= theirs / ours >= target
        print(f"{count:2} parameters: the estimates differ by {apart:.1e} (target under 1e-6)")
        held &= apart < 1e-6
    return bool(held)


if __name__ == "__main__":
    sys.exit(not main())
