"""Proximal gradient steps whose size starts from the Barzilai-Borwein (BB) rule."""

from deblur._losses.base import Expansion
from deblur._solvers.envelope import ForwardBackward
from deblur._solvers.problem import Options, Problem, rounding
from deblur._vectors import dot


def bb_step_size(previous: Expansion | None, current: Expansion, options: Options) -> float:
    """Return ‖Δx‖² / ⟨Δx, Δ∇f⟩ for two points, capped; 1 if there is only one."""
    if previous is None:
        return 1.0
    change = current.x - previous.x
    curvature = dot(change, current.gradient - previous.gradient)
    return min(dot(change, change) / curvature, options.max_step) if curvature > 0 else options.max_step


def enveloped_step(problem: Problem, y: Expansion, gamma: float, options: Options) -> ForwardBackward:
    """Step (1a): find γ near `gamma` and x ∈ T_γ(y) with F(x) ≤ F_γ(y) − (α/2)‖x − y‖²."""
    safe = 1 / (problem.lipschitz + options.alpha)

    def descends(step: ForwardBackward) -> bool:  # g(x) stands on both sides, and cancels
        allowed = (1 / step.gamma - options.alpha) * step.squared_move / 2
        return step.linearisation_error <= allowed + rounding(y.value, y.x)

    step = ForwardBackward(problem, y, max(gamma, safe))
    if descends(step):
        while step.squared_move > 0 and 2 * step.gamma <= options.max_step:
            longer = ForwardBackward(problem, y, 2 * step.gamma)
            if not descends(longer):
                break
            step = longer
        return step
    while step.gamma > safe and not descends(step):
        step = ForwardBackward(problem, y, max(options.beta * step.gamma, safe))
    return step


def monotone_step(
    problem: Problem, x: Expansion, objective: float, gamma: float, options: Options
) -> ForwardBackward:
    """Shorten the step `gamma` until it takes F below `objective`, the value at x."""
    safe = 1 / (problem.lipschitz + options.alpha)
    step = ForwardBackward(problem, x, max(gamma, safe))
    while step.gamma > safe and not step.objective <= objective - 1e-8 * step.squared_move:
        step = ForwardBackward(problem, x, max(options.beta * step.gamma, safe))
    return step
