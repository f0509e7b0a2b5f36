# The bridge's state, on every change and ten times a second.
std_msgs/Header header

string phase   # grounded, arming, takeoff, hover, filtered, landing, shutdown or stopped
string fault   # short name of what ended the flight early, else empty
string reason  # why the flight is in this phase, or what it waits for
uint32 landings          # flights completed since the bridge started
float64 battery_voltage  # V; NaN if unknown
