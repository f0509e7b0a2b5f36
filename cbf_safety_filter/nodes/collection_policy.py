"""The data-collection flight as a node: tracking plus sinusoids, out to the set's boundary."""

from dataclasses import dataclass

from ..crazyflie.settings import Settings, setting
from ..sim.policies import CollectionPolicy
from .policy import PolicyNode
from .shell import run_node


@dataclass(frozen=True)
class CollectionSettings(Settings):
    seed: int = setting(0, "Seed of the sinusoids; use another for each flight", 0, 2**32)


class CollectionNode(PolicyNode):
    def __init__(self) -> None:
        super().__init__(lambda problem: CollectionPolicy(problem, self._seed))
        self._seed: int = self.declare(CollectionSettings).seed


def main() -> None:
    run_node(CollectionNode)


if __name__ == "__main__":
    main()
