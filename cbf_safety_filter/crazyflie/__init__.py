"""Flying a Crazyflie: thrust models, flight phases and fail-safes, and the link."""
