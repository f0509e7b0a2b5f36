# What the bridge sent to the drone, in every phase. The stamp is the time of sending.
std_msgs/Header header

float64 delta_thrust  # N, vertical force minus nominal weight; NaN while the floor carries the drone
string phase          # as in FlightStatus
