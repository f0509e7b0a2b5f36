# One solve of the safety filter in a room. The stamp is that of the state it used.
std_msgs/Header header

float64 h             # the least barrier
float64 clearance     # m, from the drone's sphere to the nearest guarded surface
float64 margin        # >= 0 where u meets the barrier condition
string[] active       # names of the barriers that changed the input
float64[3] u_desired  # m/s^2, the policy's wish as the filter consumed it; NaN if silent or invalid
float64[3] u          # m/s^2, the filtered input
float64[3] applied    # m/s^2, the applied input the filter was told; NaN for none
string status         # short name of the outcome
string reason         # the outcome in a sentence
float64 solve_time    # s
float64 latency       # s from the stamp to this message
float64 coverage      # share of recent residuals inside the model's band; NaN until measured
float64 trim          # m/s^2, the largest mean model error of any axis; NaN until measured
bool reset            # the filter was reset before this solve
bool in_control       # the bridge was passing the filter's commands on
uint32 sequence       # counts solves, so that a lost message shows
