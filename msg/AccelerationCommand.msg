# The filter's answer to one state, in a room. The stamp is that state's.
std_msgs/Header header

float64[3] acceleration  # m/s^2 in world axes, zero at nominal hover
float64 yaw_rate         # rad/s, counter-clockwise; NaN to hold the heading
bool certified           # false in a data-collection flight, where the input is only clipped

uint8 WAIT=0   # do not hand over yet
uint8 READY=1  # the filter can take or keep control
uint8 ABORT=2  # land
uint8 advice
string fault   # short name of the cause of ABORT, else empty
string reason  # why the advice is not READY, else empty
