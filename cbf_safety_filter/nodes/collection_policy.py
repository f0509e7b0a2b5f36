"""The data-collection flight as a node: tracking plus sinusoids, out to the set's boundary."""

from ..sim.policies import CollectionPolicy
from .parameters import SeedSettings
from .policy import PolicyNode
from .shell import run_node


class CollectionNode(PolicyNode):
    def __init__(self) -> None:
        super().__init__(lambda problem: CollectionPolicy(problem, self._seed))
        self._seed: int = self.declare(SeedSettings).seed


def main() -> None:
    run_node(CollectionNode)


if __name__ == "__main__":
    main()
