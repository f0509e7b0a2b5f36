# Exactly what the observer consumed for one state, in a room. The stamp is that state's.
std_msgs/Header header

float64[3] position  # m, measured, after axis and unit conversion
float64[3] applied   # m/s^2, the input held since the previous pose
bool reset           # the observer was reset before this update
uint32 sequence      # counts updates, so that a lost message shows
