# An overloaded machine stalls processes. With these the drone rides through, and only says so.
/**: {ros__parameters: {dropout_limit: 1.0, policy_timeout: 1.5}}
