"""The PSA of li2020_screening, vectorised by hand for this one model. It checks nothing.

usage: python li2020_psa.py DRAWS      prints each arm's mean cost and QALYs; 0 draws is the base case
"""

import sys

import numpy as np

BLOCK = 4096
INCIDENCE = np.array([1.36, 4.90, 9.93, 25.41, 35.48, 46.25, 63.97, 64.45]) / 1e5
INCIDENCE_LGIN = np.array([4.96, 17.68, 34.95, 84.00, 108.02, 118.02, 163.22, 164.36]) / 1e5
MORTALITY = np.array([122.41, 184.60, 343.55, 475.18, 738.42, 1262.28, 2380.26, 4094.67]) / 1e5
FOUND_CANCER = np.array([16.92, 70.65, 193.45, 518.59, 976.17, 2072.48]) / 1e5
FOUND_LGIN = np.array([130.56, 545.00, 1492.33, 4000.54, 7530.48, 15987.72]) / 1e5


def block(rng, n):
    """Total cost, QALYs, cases and deaths per person, as (18 arms, 4, n)."""

    def draw(base, sample):
        return np.multiply.outer(base, np.ones(n)) if rng is None else sample(np.asarray(base)[..., None])

    def size(base):
        return (*np.shape(base), n)

    def beta(base, sd=None):
        def sample(m):
            k = m * (1 - m) / (m * 0.4 / 3.92 if sd is None else np.asarray(sd)[..., None]) ** 2 - 1
            return rng.beta(m * k, (1 - m) * k, size(base))

        return draw(base, sample)

    def gamma(base):
        shape = (3.92 / 0.6) ** 2
        return draw(base, lambda m: rng.gamma(shape, m / shape, size(base)))

    def lognormal(base, low, high):
        return draw(base, lambda m: rng.lognormal(np.log(m), np.log(high / low) / 3.92, n))

    def dirichlet(base, total):
        return draw(base, lambda m: rng.dirichlet(m[:, 0] * total, n).T.copy())

    rate = draw(0.05, lambda m: rng.triangular(0, m, 0.08, n))
    inflation = draw(0.047, lambda m: rng.triangular(0.032, m, 0.062, n))
    c_screen, c_visit = gamma([60.3, 149.5])
    cost = gamma([17561.9, 20781.6, 25217.4, 23702.5, 837.5, 1580, 1580, 2873])
    utility = beta(
        [0.941, 0.852, 0.693, 0.78, 0.72, 0.94, 0.87, 0.81, 0.74],
        [0.089, 0.029, 0.31, 0.14, 0.18, 0.1, 0.15, 0.17, 0.19],
    )
    onset, onset_lgin = -np.expm1(-beta(INCIDENCE)), -np.expm1(-beta(INCIDENCE_LGIN))
    mortality, found_cancer, found_lgin = beta(MORTALITY), beta(FOUND_CANCER), beta(FOUND_LGIN)
    late = dirichlet([0.0365, 0.0493, 0.6606, 0.2536], 1000)
    early = dirichlet([0.8824, 0.0252, 0.0672, 0.0252], 119)
    ic_to = dirichlet([0.2143, 0.5714, 0.2143], 14)
    rr, regress = lognormal(0.7, 0.56, 0.84), beta(0.1427)
    cure = beta([0.9363, 0.9051, 0.593, 0.1967])
    worse, recur = beta([0.0534, 0.1386, 0.0317]), beta([0.0069, 0.0393, 0.0425])
    spread, (dfs_to_sm, sm_to_mod) = beta([0.0268, 0.0883, 0.0097, 0.7002]), beta([0.5556, 0.7562])
    die_young = beta([0.0994, 0.2988, 0.4613, 0.0633, 0.1902, 0.4303])
    old = np.stack([lognormal(1.3, 1.2, 1.5), lognormal(1.2, 1.1, 1.3), lognormal(1.16, 1.1, 1.2)] * 2)
    die_old = die_young * old
    stages = np.arange(40)[:, None]
    d_qaly, d_cost = (1 + rate) ** -stages, ((1 + inflation) / (1 + rate)) ** stages

    totals = np.zeros((18, 4, n))
    for band in range(6):
        for strategy in range(3):
            total = totals[3 * band + strategy]
            risk = onset * rr if strategy else onset
            x = np.zeros((10, n))  # Normal, LGIN, IC, SM, Mod, Adv, DFS_IC, DFS_SM, DFS_Mod, PFS_Adv
            if strategy:
                x[1], x[2:6], total[0] = found_lgin[band], found_cancer[band] * early, c_screen
            else:
                x[2:6] = risk[band] * late
            x[0] = 1 - x.sum(0)
            cycles = 39 - 5 * band
            for t in range(cycles + 1):
                weight = 0.5 if t in (0, cycles) else 1.0
                total[0] += weight * d_cost[t] * np.einsum("sn,sn->n", x[2:], cost)
                total[1] += weight * d_qaly[t] * (x[0] + np.einsum("sn,sn->n", x[1:], utility))
                if t == cycles:
                    break
                row = band + t // 5
                d_nor, die = mortality[row], die_old if 40 + 5 * band + t > 65 else die_young
                y = np.empty_like(x)
                sick, sick_lgin = x[0] * risk[row], x[1] * onset_lgin[row]
                y[0], y[1] = x[0] * (1 - d_nor) - sick, x[1] * (1 - d_nor) - sick_lgin
                if strategy == 2:
                    back = x[1] * regress
                    y[0] += back
                    y[1] -= back
                    y[2:6] = sick * late + sick_lgin * early
                    total[0] += x[1] * c_visit * d_cost[t]
                else:
                    y[2:6] = (sick + sick_lgin) * late
                cured = x[2:6] * cure
                ill = x[2:6] - cured
                worsen, again, spreads = ill[:3] * worse, x[6:9] * recur, x[6:] * spread
                dead_ill, dead_free, dead_adv = ill[1:] * die[:3], x[7:9] * die[3:5], spreads[3] * die[5]
                y[6:] = x[6:] + cured * (1 - d_nor) - spreads
                y[6:9] -= again
                y[6] -= x[6] * d_nor
                y[7:9] -= dead_free
                y[2:6] += ill
                y[2:5] += again - worsen
                y[2] -= ill[0] * d_nor
                y[3:6] += worsen[0] * ic_to - dead_ill
                to_sm, past_sm = spreads[0] * dfs_to_sm, worsen[1] + spreads[1]
                to_mod = past_sm * sm_to_mod
                y[3] += to_sm
                y[4] += spreads[0] - to_sm + to_mod
                y[5] += past_sm - to_mod + worsen[2] + spreads[2] + spreads[3] - dead_adv
                total[2] += sick + sick_lgin
                total[3] += dead_ill.sum(0) + dead_free.sum(0) + dead_adv
                x = y
    return totals


def main(draws):
    rng = np.random.default_rng(1) if draws else None
    sizes = [min(BLOCK, draws - start) for start in range(0, draws, BLOCK)] or [1]
    totals = np.concatenate([block(rng, n) for n in sizes], axis=2)
    for arm, mean in enumerate(totals.mean(2) * 100_000):
        print(f"age_{40 + 5 * (arm // 3)}", ("Non_scr", "Scr_nfol", "Scr_fol")[arm % 3], *mean.round(2))


if __name__ == "__main__":
    main(int(sys.argv[1]))
