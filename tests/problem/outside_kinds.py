"""An event and a dynamics from outside the package. The manual shows both."""

from raresim_core.problem import values
from raresim_core.problem.declarations import Dynamics, Ending, EventKind, Motion, Sets, Step
from raresim_core.problem.formula import node, number, setting
from raresim_core.problem.keys import Key

CORRIDOR = Key("event", "corridor", values.formula, "Corridor", "The set to stay in.", None)
HEADS = Key("model", "heads", values.share, "Heads", "The chance of a step up.", 0.5)


class Survival(EventKind):
    name = "survival"
    title = "Stay in a corridor"
    needs = ("corridor", "horizon")
    new_keys = (CORRIDOR,)

    def parse(self, event, scope):
        inside = scope.region("event.corridor", event[CORRIDOR])
        return Sets(target=inside, avoid=node("not", inside))

    def ending(self, problem, stepper, move):
        [inside] = stepper.at(move.point, move.time, [problem.formulas.target])
        return Ending(succeeds=node("and", move.is_over, inside), fails=node("not", inside))

    def question(self, problem):
        return "How likely is a path to stay in the corridor until the horizon?"

    def first_score(self, problem):
        return "t"

    def starting_texts(self, bounds):
        corridor = f"{bounds.variables[0]} < {bounds.ahead}"
        return {"corridor": corridor, "horizon": f"{100 * bounds.dt:g}", "score": "t"}


class CoinTosses(Dynamics):
    name = "coin"
    title = "Coin tosses"
    needs = ("dt",)
    written_as = ("heads",)
    new_keys = (HEADS,)
    needs_epsilon = False

    def parse(self, model, scope):
        return Motion()

    def step(self, problem, stepper, point, time, heat=None, tilt=None):
        heads = node("<", stepper.uniform(), setting("heads", problem.model[HEADS]))
        change = node("where", heads, number(1), number(-1))
        return Step([node("+", x, change) for x in point], wait=stepper.dt)
