# Exactly what the observer consumed for one state. The stamp is that state's.
std_msgs/Header header

float64 z        # m, measured height after axis and unit conversion
float64 applied  # N, the input held since the previous pose
bool reset       # the observer was reset before this update
uint32 sequence  # counts updates, so that a lost message shows
