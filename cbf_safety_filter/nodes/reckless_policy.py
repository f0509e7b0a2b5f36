"""A room's unsafe policy as a node: full pushes at its walls and obstacles."""

from ..sim.policies import reckless
from .policy import PolicyNode
from .shell import run_node


def main() -> None:
    run_node(lambda: PolicyNode(reckless))


if __name__ == "__main__":
    main()
