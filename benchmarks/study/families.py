"""The ten families that the fitter is developed against.

Each function draws one case. Its right-hand side is written apart from its equation text, so a fault in the lab's
parser cannot reach the data. In each, `p` holds the true parameters under the names that the text gives them.
"""

import math
from functools import partial
from types import SimpleNamespace

import numpy as np
from numpy.random import Generator

from benchmarks.study.logs import (
    Case,
    Log,
    Signal,
    binary_sequence,
    even_times,
    family,
    near,
    noise_share,
    random_steps,
    record,
    sum_of_sines,
    uneven_times,
    vary,
    with_missing_values,
)
from benchmarks.study.reference import Array, Past, SlidingMass, Trajectory, solve

GRAVITY = 9.81  # m/s^2
LEVITATION_GAP = 0.012  # m, about which the controller holds the ball
LEVITATION_BANDWIDTH = 45.0  # rad/s, of the closed loop
LEVITATION_DAMPING = 0.7  # the damping ratio that the controller is designed for


def mackey_glass(rng: Generator) -> Case:
    """Chaotic density of blood cells, relative to its threshold, in days. Cut from the middle of a run."""
    equations = "x' = beta*x(t - tau)/(1 + x(t - tau)^n) - gamma*x"
    truth = vary(rng, {"gamma": 0.1, "n": 9.65, "tau": 30.0}, spread=0.2)
    truth["beta"] = truth["gamma"] * near(rng, 1.9, spread=0.05)  # chaos needs a ratio near 2
    p = SimpleNamespace(**truth)

    def derivative(t: float, state: Array, past: Past) -> list[float]:
        earlier = past(t - p.tau)[0]
        production = p.beta * earlier / (1 + earlier**p.n)
        return [production - p.gamma * state[0]]

    times = even_times(samples=800, interval=2.0, first=near(rng, 500.0))
    trajectory = solve(derivative, [near(rng, 0.7)], times[-1], delays=[p.tau])
    noise = noise_share(rng)
    log = record(rng, trajectory, times, noise, outputs={"x": 0})
    return Case(equations, [log], truth, {"tau": (5.0, 100.0)}, noise)


def pendulum(rng: Generator) -> Case:
    """Wide swings under a delayed binary torque, in radians, N m and seconds. Starts from rest."""
    equations = "theta'' + c*theta' + k*sin(theta) = b*u(t - tau)"
    truth = vary(rng, {"c": 1.2, "k": 20.0, "b": 30.0, "tau": 0.18})
    p = SimpleNamespace(**truth)
    times = even_times(samples=1000, interval=0.04)
    balancing_torque = p.k / p.b  # holds the arm level; a fraction of it swings the arm wide but not over the top
    torque = binary_sequence(rng, times, hold=10, amplitude=0.35 * balancing_torque)

    def derivative(t: float, state: Array, past: Past) -> list[float]:
        angle, rate = state
        return [rate, p.b * torque(t - p.tau) - p.c * rate - p.k * math.sin(angle)]

    trajectory = solve(derivative, [0.0, 0.0], times[-1], edges=torque.edges + p.tau)
    noise = noise_share(rng)
    log = record(rng, trajectory, times, noise, outputs={"theta": 0}, inputs={"u": torque})
    return Case(equations, [log], truth, {"tau": (0.0, 1.0)}, noise)


def gene_oscillator(rng: Generator) -> Case:
    """Hes1 mRNA, repressed by its own unmeasured protein, in minutes. Starts from a constant history.

    The rate of translation is 1, which fixes the protein's unit: the mRNA alone could not.
    """
    equations = "m' = alpha/(1 + (p(t - tau)/p0)^n) - mu_m*m\np' = m - mu_p*p"
    nominal = {"alpha": 1.0, "p0": 100.0, "n": 6.0, "tau": 24.0, "mu_m": 0.035, "mu_p": 0.035}
    truth = vary(rng, nominal, spread=0.2)
    p = SimpleNamespace(**truth)

    def derivative(t: float, state: Array, past: Past) -> list[float]:
        mrna, protein = state
        repressor = past(t - p.tau)[1]
        transcription = p.alpha / (1 + (repressor / p.p0) ** p.n)
        return [transcription - p.mu_m * mrna, mrna - p.mu_p * protein]

    times = even_times(samples=600, interval=2.5)
    trajectory = solve(derivative, [near(rng, 1.0), near(rng, 25.0)], times[-1], delays=[p.tau])
    noise = noise_share(rng)
    log = record(rng, trajectory, times, noise, outputs={"m": 0})
    return Case(equations, [log], truth, {"tau": (5.0, 80.0)}, noise)


def delayed_logistic(rng: Generator) -> Case:
    """Cycles of an insect population, counted at uneven times, in days. Starts from a constant history."""
    equations = "N' = r*N*(1 - N(t - tau)/K)"
    truth = vary(rng, {"K": 2800.0, "tau": 9.0})
    truth["r"] = near(rng, 1.85, spread=0.08) / truth["tau"]  # cycles need r*tau above pi/2
    p = SimpleNamespace(**truth)

    def derivative(t: float, state: Array, past: Past) -> list[float]:
        crowding = past(t - p.tau)[0] / p.K
        return [p.r * state[0] * (1 - crowding)]

    times = uneven_times(rng, samples=300, interval=1.2)
    trajectory = solve(derivative, [near(rng, 1800.0)], times[-1], delays=[p.tau])
    noise = noise_share(rng)
    log = record(rng, trajectory, times, noise, outputs={"N": 0})
    return Case(equations, [log], truth, {"tau": (1.0, 30.0)}, noise)


def lorenz(rng: Generator) -> Case:
    """Chaotic convection, without units, with one of three states measured. Cut from the middle of a run."""
    equations = "x' = sigma*(y - x)\ny' = x*(rho - z) - y\nz' = x*y - beta*z"
    truth = vary(rng, {"sigma": 10.0, "rho": 35.0, "beta": 8 / 3}, spread=0.2)  # rho stays above the onset of chaos
    p = SimpleNamespace(**truth)

    def derivative(t: float, state: Array, past: Past) -> list[float]:
        x, y, z = state
        return [p.sigma * (y - x), p.rho * x - x * z - y, x * y - p.beta * z]

    times = even_times(samples=1000, interval=0.02, first=near(rng, 15.0))
    trajectory = solve(derivative, [near(rng, 5.0), near(rng, -5.0), near(rng, 20.0)], times[-1])
    noise = noise_share(rng)
    log = record(rng, trajectory, times, noise, outputs={"x": 0})
    return Case(equations, [log], truth, {}, noise)


def predator_prey(rng: Generator) -> Case:
    """Tens of thousands of prey and tens of predators, in years. Both are counted, with missing values."""
    equations = "eaten = a*N*P/(H + N)\nN' = r*N*(1 - N/K) - eaten\nP' = e*eaten - d*P"
    truth = vary(rng, {"r": 1.5, "K": 60000.0, "a": 700.0, "d": 0.8})
    truth["H"] = truth["K"] * near(rng, 0.25, spread=0.1)
    # Cycles need the prey's equilibrium, H*d/(e*a - d), to be below (K - H)/2.
    truth["e"] = near(rng, 2.0, spread=0.08) * truth["d"] / truth["a"]
    p = SimpleNamespace(**truth)

    def derivative(t: float, state: Array, past: Past) -> list[float]:
        prey, predators = state
        kill_rate = p.a * prey / (p.H + prey)
        births = p.r * prey * (1 - prey / p.K)
        return [births - kill_rate * predators, (p.e * kill_rate - p.d) * predators]

    times = even_times(samples=360, interval=0.25)
    trajectory = solve(derivative, [near(rng, 25000.0), near(rng, 40.0)], times[-1])
    noise = noise_share(rng)
    log = record(rng, trajectory, times, noise, outputs={"N": 0, "P": 1})
    return Case(equations, [with_missing_values(rng, log, share=0.1)], truth, {}, noise)


def two_neurons(rng: Generator) -> Case:
    """A loop of excitation and inhibition with a smooth stimulus, in milliseconds. Cut from the middle of a run."""
    equations = "T1*x1' = -x1 - w1*tanh(x2(t - tau2)) + b*u\nT2*x2' = -x2 + w2*tanh(x1(t - tau1))"
    truth = vary(rng, {"T1": 6.0, "T2": 10.0, "w1": 2.2, "w2": 1.8, "b": 0.04, "tau1": 5.0, "tau2": 12.0})
    p = SimpleNamespace(**truth)
    stimulus = sum_of_sines(rng, periods=(35.0, 300.0), rms=20.0)

    def derivative(t: float, state: Array, past: Past) -> list[float]:
        inhibition = p.w1 * math.tanh(past(t - p.tau2)[1])
        excitation = p.w2 * math.tanh(past(t - p.tau1)[0])
        return [(p.b * stimulus(t) - inhibition - state[0]) / p.T1, (excitation - state[1]) / p.T2]

    times = even_times(samples=700, interval=1.5, first=near(rng, 200.0))
    trajectory = solve(derivative, [near(rng, 0.5), near(rng, -0.5)], times[-1], delays=[p.tau1, p.tau2])
    noise = noise_share(rng)
    log = record(rng, trajectory, times, noise, outputs={"x1": 0, "x2": 1}, inputs={"u": stimulus})
    return Case(equations, [log], truth, {"tau1": (1.0, 40.0), "tau2": (1.0, 40.0)}, noise)


def stick_slip(rng: Generator) -> Case:
    """A sprung mass that sticks at times under a smooth force, in SI units. Cut from the middle of a run."""
    equations = "m*x'' + c*x' + k*x + Fc*sign(x') = u"
    truth = vary(rng, {"m": 2.0, "c": 10.0, "k": 400.0, "Fc": 3.0})
    p = SimpleNamespace(**truth)
    push = sum_of_sines(rng, periods=(0.35, 4.0), rms=6.0)

    def force(t: float, position: float, velocity: float) -> float:
        return push(t) - p.c * velocity - p.k * position

    interval = 0.0125
    times = even_times(samples=1200, interval=interval, first=near(rng, 2.0))
    trajectory = SlidingMass(p.m, p.Fc, force).solve(position=0.0, end=times[-1], longest_step=interval / 2)
    noise = noise_share(rng)
    log = record(rng, trajectory, times, noise, outputs={"x": 0}, inputs={"u": push})
    return Case(equations, [log], truth, {}, noise)


def _levitate(p: SimpleNamespace, times: Array, setpoint: Signal, sensor_errors: Array) -> Log:
    """Run the levitated ball from balance, under a sampled PD controller that sees the noisy gap."""

    def derivative(command: float, t: float, state: Array, past: Past) -> list[float]:
        gap, velocity, current = state
        lift = p.k * (current / (gap + p.d)) ** 2
        return [velocity, GRAVITY - lift, (command - current) / p.T]

    distance = LEVITATION_GAP + p.d
    balancing_current = distance * math.sqrt(GRAVITY / p.k)
    lift_per_ampere = 2 * GRAVITY / balancing_current
    unstable_pole_squared = 2 * GRAVITY / distance
    proportional_gain = (LEVITATION_BANDWIDTH**2 + unstable_pole_squared) / lift_per_ampere
    derivative_gain = 2 * LEVITATION_DAMPING * LEVITATION_BANDWIDTH / lift_per_ampere
    interval = times[1] - times[0]

    trajectory = Trajectory([LEVITATION_GAP, 0.0, balancing_current])
    gaps = np.empty_like(times)
    commands = np.empty_like(times)
    for index, time in enumerate(times):
        gaps[index] = trajectory.state[0] + sensor_errors[index]
        error = gaps[index] - LEVITATION_GAP - setpoint(time)
        speed = (gaps[index] - gaps[max(index - 1, 0)]) / interval
        commands[index] = balancing_current + proportional_gain * error + derivative_gain * speed
        trajectory.advance(partial(derivative, commands[index]), time + interval)
    return Log(times, {"u": commands}, {"x": gaps})


def levitation(rng: Generator) -> Case:
    """A steel ball under a magnet, unstable without its controller, in metres, amperes and seconds.

    The input is the current that the controller asks for, and the coil follows it with a lag. The noise goes round
    the loop, as on a real rig, so its size is set from a first run that has none.
    """
    equations = "x'' = 9.81 - k*(i/(x + d))^2\nT*i' = u - i"
    truth = vary(rng, {"k": 0.004, "d": 0.006, "T": 0.005})
    p = SimpleNamespace(**truth)
    times = even_times(samples=1000, interval=0.003)
    setpoint = random_steps(rng, times, holds=(20, 60), levels=(-0.002, 0.002))
    noise = noise_share(rng)
    noiseless = _levitate(p, times, setpoint, np.zeros_like(times))
    sensor_errors = rng.normal(0.0, noise * noiseless.outputs["x"].std(), len(times))
    return Case(equations, [_levitate(p, times, setpoint, sensor_errors)], truth, {}, noise)


def _run_tanks(rng: Generator, p: SimpleNamespace, samples: int, noise: float) -> Log:
    """Step both pumps at random, from the steady state of their first settings."""
    times = even_times(samples, interval=4.0)
    upper_pump = random_steps(rng, times, holds=(15, 50), levels=(1.0, 5.0))
    lower_pump = random_steps(rng, times, holds=(15, 50), levels=(0.0, 4.0))

    def derivative(t: float, state: Array, past: Past) -> list[float]:
        transfer = p.a1 * math.sqrt(state[0])
        drain = p.a2 * math.sqrt(state[1])
        return [p.k1 * upper_pump(t - p.tau) - transfer, p.k2 * lower_pump(t) + transfer - drain]

    steady_transfer = p.k1 * upper_pump(0.0)
    steady_drain = steady_transfer + p.k2 * lower_pump(0.0)
    start = [(steady_transfer / p.a1) ** 2, (steady_drain / p.a2) ** 2]
    trajectory = solve(derivative, start, times[-1], edges=[*(upper_pump.edges + p.tau), *lower_pump.edges])
    return record(rng, trajectory, times, noise, {"h1": 0, "h2": 1}, inputs={"u1": upper_pump, "u2": lower_pump})


def cascaded_tanks(rng: Generator) -> Case:
    """Two tanks and two pumps, one behind a long pipe, in centimetres, volts and seconds. Two records of one rig."""
    equations = "h1' = k1*u1(t - tau) - a1*sqrt(h1)\nh2' = k2*u2 + a1*sqrt(h1) - a2*sqrt(h2)"
    truth = vary(rng, {"k1": 0.12, "k2": 0.08, "a1": 0.11, "a2": 0.13, "tau": 22.0})
    p = SimpleNamespace(**truth)
    noise = noise_share(rng)
    logs = [_run_tanks(rng, p, samples, noise) for samples in (500, 350)]
    return Case(equations, logs, truth, {"tau": (0.0, 120.0)}, noise)


FAMILIES = [
    family("mackey-glass", "Mackey and Glass, 1977", mackey_glass),
    family("pendulum", "The damped driven pendulum, with a delayed torque", pendulum),
    family("gene-oscillator", "The Hes1 oscillator; Monk, 2003", gene_oscillator),
    family("delayed-logistic", "Hutchinson, 1948", delayed_logistic),
    family("lorenz", "Lorenz, 1963", lorenz),
    family("predator-prey", "Rosenzweig and MacArthur, 1963", predator_prey),
    family("two-neurons", "A Hopfield network of two neurons, with delays; after Marcus and Westervelt", two_neurons),
    family("stick-slip", "Forced vibration with Coulomb and viscous friction; Den Hartog, 1931", stick_slip),
    family("levitation", "The magnetically levitated ball, with an inverse-square force", levitation),
    family("cascaded-tanks", "Cascaded tanks with Torricelli outflow, and a dead time", cascaded_tanks),
]
