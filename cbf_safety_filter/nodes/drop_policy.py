"""The paper's unsafe policy as a node: 3 % of the weight less than hover, for ever."""

from ..sim.policies import drop
from .policy import PolicyNode
from .shell import run_node


def main() -> None:
    run_node(lambda: PolicyNode(drop))


if __name__ == "__main__":
    main()
