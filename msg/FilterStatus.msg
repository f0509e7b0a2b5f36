# One solve of the safety filter. The stamp is that of the state it used.
std_msgs/Header header

float64 h           # barrier value
float64 margin      # >= 0 where u meets the barrier condition
float64 u_desired   # N, the policy's input as the filter consumed it; NaN if silent or invalid
float64 u           # N, the filtered input
float64 applied     # N, the applied input the filter was told; NaN for none
string status       # short name of the outcome
string reason       # the outcome in a sentence
float64 solve_time  # s
float64 latency     # s from the stamp to this message
float64 coverage    # share of recent residuals inside the model's band; NaN until measured
float64 trim        # m/s^2, measured acceleration minus the model's; NaN until measured
bool reset          # the filter was reset before this solve
bool in_control     # the bridge was passing the filter's commands on
uint32 sequence     # counts solves, so that a lost message shows
