# What the bridge sent to the drone in a room, in every phase. The stamp is the time of sending.
std_msgs/Header header

float64[3] acceleration  # m/s^2 in world axes; NaN while the floor carries the drone
string phase             # as in FlightStatus
