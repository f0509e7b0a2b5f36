# Ground truth from the simulator, for judging a flight. No flight node reads it.
std_msgs/Header header

float64 z                # m
float64 min_h            # lowest barrier value over the filtered phase; NaN before it
float64 min_z            # m, lowest height over the filtered phase; NaN before it
float64 max_offset       # m, furthest sideways from the take-off point
float64 touchdown_speed  # m/s, hardest contact with the floor; NaN before the first
float64 motors_off_delay # s from the last keep-alive until the firmware cut the motors, else NaN
bool on_ground
bool motors_on
bool locked              # the firmware needs a reboot
