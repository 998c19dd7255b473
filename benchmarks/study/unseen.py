"""Five held-out families. Whoever works on the fitter should neither read nor run them until it is finished.

They follow the conventions of `families`.
"""

import math
from types import SimpleNamespace

from numpy.random import Generator

from benchmarks.study.logs import (
    Case,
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
from benchmarks.study.reference import Array, Past, solve

FEED_TEMPERATURE = 350.0  # K, at which the reactor's rate constant is also stated
FEED_CONCENTRATION = 1.0  # mol/L
DILUTION_RATE = 1.0  # reactor volumes a minute


def buckled_beam(rng: Generator) -> Case:
    """Chaotic jumps of a shaken beam between two wells, in SI units. Cut from the middle of a run."""
    equations = "x'' + c*x' - k1*x + k3*x^3 = b*u"
    truth = vary(rng, {"k1": 1600.0, "k3": 4.0e6, "b": 0.8})
    # The damping and the drive are drawn in the beam's own scales, where the chaotic region is narrow.
    rate = math.sqrt(truth["k1"])
    well = math.sqrt(truth["k1"] / truth["k3"])
    truth["c"] = rate * near(rng, 0.25, spread=0.1)
    frequency = rate * near(rng, 1.0, spread=0.03)
    amplitude = near(rng, 0.36, spread=0.06) * truth["k1"] * well / truth["b"]
    p = SimpleNamespace(**truth)

    def shaker(t: float) -> float:
        return amplitude * math.cos(frequency * t)

    def derivative(t: float, state: Array, past: Past) -> list[float]:
        position, velocity = state
        restoring = position * (p.k1 - p.k3 * position**2)
        return [velocity, restoring - p.c * velocity + p.b * shaker(t)]

    times = even_times(samples=1200, interval=0.004, first=near(rng, 2.0))
    trajectory = solve(derivative, [near(rng, well), 0.0], times[-1])
    noise = noise_share(rng)
    log = record(rng, trajectory, times, noise, outputs={"x": 0}, inputs={"u": shaker})
    return Case(equations, [log], truth, {}, noise)


def spiking_neuron(rng: Generator) -> Case:
    """Spikes under steps of current, with the recovery unmeasured, in milliseconds. Cut from the middle of a run."""
    equations = "C*v' = v - v^3/3 - w + g*I\nT*w' = v + a - b*w"
    truth = vary(rng, {"C": 1.0, "g": 0.01, "T": 12.5, "a": 0.7, "b": 0.7})
    p = SimpleNamespace(**truth)
    run_times = even_times(samples=1100, interval=0.8)
    current = random_steps(rng, run_times, holds=(40, 120), levels=(0.0, 110.0))

    def derivative(t: float, state: Array, past: Past) -> list[float]:
        voltage, recovery = state
        inward = voltage * (1 - voltage**2 / 3) + p.g * current(t)
        return [(inward - recovery) / p.C, (voltage + p.a - p.b * recovery) / p.T]

    times = run_times[100:]
    trajectory = solve(derivative, [near(rng, -1.2), near(rng, -0.6)], times[-1], edges=current.edges)
    noise = noise_share(rng)
    log = record(rng, trajectory, times, noise, outputs={"v": 0}, inputs={"I": current})
    return Case(equations, [log], truth, {}, noise)


def car_following(rng: Generator) -> Case:
    """A driver who reacts late to the car ahead, in SI units. Cut from the middle of a run, at uneven times."""
    equations = "gap' = lead - v\nwanted = vmax/2*(1 + tanh((gap(t - tau) - s0)/w))\nv' = a*(wanted - v(t - tau))"
    truth = vary(rng, {"vmax": 32.0, "s0": 28.0, "w": 22.0, "a": 1.1, "tau": 0.5}, spread=0.2)
    p = SimpleNamespace(**truth)
    lead_speed = sum_of_sines(rng, periods=(7.0, 120.0), rms=0.14 * p.vmax, mean=0.55 * p.vmax)

    def derivative(t: float, state: Array, past: Past) -> list[float]:
        seen_gap, seen_speed = past(t - p.tau)
        optimal_speed = p.vmax / (1 + math.exp(-2 * (seen_gap - p.s0) / p.w))
        return [lead_speed(t) - state[1], p.a * (optimal_speed - seen_speed)]

    times = uneven_times(rng, samples=700, interval=0.3, first=near(rng, 30.0))
    trajectory = solve(derivative, [p.s0, lead_speed(0.0)], times[-1], delays=[p.tau])
    noise = noise_share(rng)
    log = record(rng, trajectory, times, noise, outputs={"gap": 0, "v": 1}, inputs={"lead": lead_speed})
    return Case(equations, [log], truth, {"tau": (0.1, 3.0)}, noise)


def stirred_reactor(rng: Generator) -> Case:
    """An exothermic reaction under steps of coolant temperature, in mol/L, kelvin and minutes. Values are missing."""
    equations = "rate = k*exp(E*(1/350 - 1/T))*C\nC' = 1 - C - rate\nT' = 350 - T + q*rate + h*(Tc - T)"
    truth = vary(rng, {"k": 1.0, "E": 8000.0, "q": 100.0, "h": 2.5}, spread=0.2)
    p = SimpleNamespace(**truth)
    times = even_times(samples=900, interval=0.06)
    coolant = random_steps(rng, times, holds=(20, 70), levels=(305.0, 340.0))

    def derivative(t: float, state: Array, past: Past) -> list[float]:
        concentration, temperature = state
        rate_constant = p.k * math.exp(p.E / FEED_TEMPERATURE - p.E / temperature)
        reaction = rate_constant * concentration
        supply = DILUTION_RATE * (FEED_CONCENTRATION - concentration)
        feed_heating = DILUTION_RATE * (FEED_TEMPERATURE - temperature)
        cooling = p.h * (temperature - coolant(t))
        return [supply - reaction, feed_heating + p.q * reaction - cooling]

    start = [near(rng, 0.6), near(rng, 335.0, spread=0.02)]
    trajectory = solve(derivative, start, times[-1], edges=coolant.edges)
    noise = noise_share(rng)
    log = record(rng, trajectory, times, noise, outputs={"C": 0, "T": 1}, inputs={"Tc": coolant})
    return Case(equations, [with_missing_values(rng, log, share=0.05)], truth, {}, noise)


def waning_immunity(rng: Generator) -> Case:
    """Waves of infection in a town, with the susceptible uncounted, in days. Starts from a constant history."""
    equations = "S' = -beta*S*I + gamma*I(t - tau)\nI' = beta*S*I - gamma*I"
    truth = vary(rng, {"gamma": 0.14, "tau": 75.0}, spread=0.2)
    susceptible = near(rng, 40000.0)
    reproduction_number = near(rng, 1.8, spread=0.1)
    truth["beta"] = reproduction_number * truth["gamma"] / susceptible
    p = SimpleNamespace(**truth)

    def derivative(t: float, state: Array, past: Past) -> list[float]:
        infections = p.beta * state[0] * state[1]
        recoveries = p.gamma * state[1]
        immunity_lost = p.gamma * past(t - p.tau)[1]
        return [immunity_lost - infections, infections - recoveries]

    times = even_times(samples=365, interval=3.0)
    trajectory = solve(derivative, [susceptible, near(rng, 600.0)], times[-1], delays=[p.tau])
    noise = noise_share(rng)
    log = record(rng, trajectory, times, noise, outputs={"I": 1})
    return Case(equations, [log], truth, {"tau": (20.0, 250.0)}, noise)


UNSEEN = [
    family("buckled-beam", "The two-well Duffing oscillator; Moon and Holmes, 1979", buckled_beam),
    family("spiking-neuron", "FitzHugh, 1961; Nagumo, Arimoto and Yoshizawa, 1962", spiking_neuron),
    family("car-following", "The optimal velocity model with delay; Bando and others, 1998", car_following),
    family("stirred-reactor", "The exothermic stirred tank; Uppal, Ray and Poore, 1974", stirred_reactor),
    family("waning-immunity", "SIRS with a delay; Hethcote, Stech and van den Driessche, 1981", waning_immunity),
]
