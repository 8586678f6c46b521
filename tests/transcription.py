"""The paper, loop by loop in plain Python. It shares no code with the package."""

from math import dist, exp, log, sqrt
from statistics import fmean, pstdev


def clip(x):
    return min(1.0, max(0.0, x))


def capability(bits, start, probes=256):
    fill = int(bits.sum()) / len(bits)
    z = sum(int(bits[(start + p) % len(bits)]) for p in range(probes)) / probes
    return clip(0.5 + 0.15 * (z - fill) / (2 * sqrt(fill * (1 - fill) / probes)))


def spread(points):
    pairs = [dist(points[i], points[j]) for i in range(len(points)) for j in range(i)]
    return fmean(pairs) if pairs else 0.0


def outcome(defenders, attackers, x, y, asset, shift=0.0, pressure=1.0):
    """`shift` and `pressure` are Endurance's two changes."""
    caught, weights = [], []
    for (v_a, alpha_a, _, e_a, kappa_a), y_j in zip(attackers, y, strict=True):
        scores = []
        for (v, alpha, sigma, _, kappa), x_i in zip(defenders, x, strict=True):
            reach = 0.075 + 0.115 * (0.45 * v + 0.30 * alpha + 0.25 * sigma)
            logit = 1.15 * kappa + 0.80 * sigma + 0.45 * alpha - 0.95 * v_a - 0.55 * alpha_a - 0.70 * kappa_a
            scores.append(1 / (1 + exp(-(logit + shift - 5.8 * (dist(x_i, y_j) - reach)))))
        caught.append(max(scores))
        proximity = 1 / (1 + exp(-5 * (0.55 - dist(y_j, asset))))
        weights.append((0.75 + 0.25 * proximity) * (0.55 + 0.45 * (0.60 * e_a + 0.40 * kappa_a)))
    leakage = fmean((1 - i) * w for i, w in zip(caught, weights, strict=True))
    radius, tiredness = fmean(dist(x_i, asset) for x_i in x), fmean(1 - d[3] for d in defenders)
    shape = 0.035 * exp(-4 * abs(spread(x) - 0.23)) - 0.030 * exp(-3 * spread(y)) - 0.040 * radius * tiredness
    mu, w = fmean(caught), fmean(weights)
    r_i = pstdev(caught) / mu
    return {
        "payoff": clip(1 - pressure * leakage + shape),
        "leakage": leakage,
        "interception": caught,
        "certificate": min(w, max(0.0, w * (1 - mu * (1 - sqrt(len(y) - 1) * r_i)))),
        "mean_interception": mu,
        "dispersion": r_i,
    }


def attacker_weight(a):
    return 0.5 * a[0] + 0.3 * a[1] + 0.2 * a[4]


def cover_at(defenders, x, z):
    terms = zip(defenders, x, strict=True)
    return sum((0.45 * d[2] + 0.25 * d[1] + 0.30 * d[4]) * exp(-dist(x_i, z) / 0.16) for d, x_i in terms)


def risk(defenders, attackers, x, y, asset, z):
    threat = sum(attacker_weight(a) * exp(-dist(y_j, z) / 0.18) for a, y_j in zip(attackers, y, strict=True))
    return threat + 0.45 * exp(-dist(z, asset) / 0.35) - 0.85 * cover_at(defenders, x, z)


def coverage_dispersion(defenders, attackers, x, y):
    ratios = [cover_at(defenders, x, y_j) / attacker_weight(a) for a, y_j in zip(attackers, y, strict=True)]
    return pstdev(ratios) / fmean(ratios)


def raster_channel(points, m, bandwidth):
    sigma = bandwidth * 1.35 * (m - 1) / 31 if bandwidth else 1.35
    centres = [((m - 1) * x, (m - 1) * y) for x, y in points]
    image = [
        [sum(exp(-(dist((column, row), c) ** 2) / (2 * sigma**2)) for c in centres) for column in range(m)]
        for row in range(m)
    ]
    top = max(map(max, image))
    return [[value / top for value in row] for row in image]


def multiplicative_weights(U, steps, eta):
    rows, columns = range(len(U)), range(len(U[0]))
    p, q = [1 / len(rows) for _ in rows], [1 / len(columns) for _ in columns]
    p_mean, q_mean = [0.0 for _ in rows], [0.0 for _ in columns]
    for _ in range(steps):
        p_mean = [p_mean[r] + p[r] / steps for r in rows]
        q_mean = [q_mean[c] + q[c] / steps for c in columns]
        gain = [sum(U[r][c] * q[c] for c in columns) for r in rows]
        loss = [sum(U[r][c] * p[r] for r in rows) for c in columns]
        w = [p[r] * exp(eta * (gain[r] - fmean(gain))) for r in rows]
        y = [q[c] * exp(-eta * (loss[c] - fmean(loss))) for c in columns]
        p, q = [x / sum(w) for x in w], [x / sum(y) for x in y]
    best = max(sum(U[r][c] * q_mean[c] for c in columns) for r in rows)
    return p_mean, q_mean, best - min(sum(U[r][c] * p_mean[r] for r in rows) for c in columns)


def transition(state, policy, mode):
    s = dict(zip("DIFJRPOBGME", state, strict=True))
    b, iota, r, epsilon, h, c = policy
    a, j, _, k, q = mode
    S = b + 0.16 * s["M"] + 0.06 * sqrt(s["G"]) + 0.06 * s["E"] * h - 0.18 * s["J"] * j - 0.11 * s["F"]
    S = clip(S - 0.18 * max(0.35 - s["I"], 0) - 0.16 * epsilon * a)
    L = clip(a * s["D"] * (1 - S))
    n = {
        "D": clip(s["D"] + 0.12 * a * (1 - s["D"]) - 0.08 * S * s["D"]),
        "I": clip(s["I"] - 0.12 * iota * k * s["I"] + 0.10 * s["B"] * (1 - s["I"])),
        "F": clip(0.86 * s["F"] + 0.11 * iota * k + 0.055 * L),
        "J": clip(0.83 * s["J"] + 0.12 * j * r + 0.035 * L),
        "R": clip(0.78 * s["R"] + 0.17 * r * (0.35 + 0.65 * a)),
        "P": clip(0.82 * s["P"] + 0.22 * L + 0.06 * s["R"]),
        "O": clip(0.85 * s["O"] + 0.18 * s["P"] + 0.16 * L),
        "B": clip(0.80 * s["B"] + 0.18 * s["P"] + 0.14 * s["O"] + 0.10 * s["G"] - 0.06 * s["R"]),
    }
    n["G"] = clip(0.90 * s["G"] + 0.14 * c * (0.35 + q) * (0.30 + L + 0.35 * n["R"]))
    n["M"] = clip(0.92 * s["M"] + 0.10 * log(1 + 4 * n["G"]) * s["E"] - 0.035 * s["J"])
    n["E"] = clip(0.88 * s["E"] + 0.10 * h + 0.06 * q - 0.08 * s["J"])
    H = 0.55 * (n["D"] + n["I"]) / 2 + 0.25 * n["M"] + 0.20 * n["E"]
    u = 0.30 * S + 0.16 * H + 0.12 * n["B"] + 0.12 * n["G"] + 0.12 * n["M"] + 0.08 * n["E"] - 0.10 * n["F"]
    u -= 0.08 * n["J"] + 0.07 * n["R"] + 0.08 * n["P"] + 0.07 * n["O"] + 0.04 * max(0.35 - n["I"], 0)
    return list(n.values()), min(1.0, max(-1.0, u))
