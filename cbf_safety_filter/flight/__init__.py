"""Flight phases, fail-safes and what a policy may send. Knows no radio and no ROS."""
