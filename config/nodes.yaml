# The nodes' parameters. To change some, copy them to a file of your own and pass it with
# `cbf fly --params FILE` or `params:=FILE`. Units are SI; brackets hold what is allowed.

/**/observer:
  ros__parameters:
    # The mocap driver's topic
    pose_topic: "pose"
    # The drone's name in motion_capture_tracking's list; empty for a PoseStamped topic
    rigid_body: ""
    # The mocap's vertical axis [z, y]
    up_axis: "z"
    # The mocap's unit of length [m, mm]
    units: "m"
    # Ignore the stamps and time each pose on arrival
    use_receipt_time: false
    # Older poses are dropped, s [0.01 to 1]
    max_pose_age: 0.25
    # A step beyond what the motion explains is a jump, m [0.01 to 1]
    max_jump: 0.1
    # The frame of `state`: the mocap's, with z up
    world_frame: "world"
    # The frame at the drone, with the world's axes
    child_frame: "crazyflie_level"

/**/safety_filter:
  ros__parameters:
    # Control rate, Hz; faster states are thinned [10 to 1000]
    rate: 100.0
    # Land after this long without a valid input, s [0.02 to 5]
    policy_timeout: 0.5
    # While this node is silent on policy/velocity, the drone hovers
    keyboard_node: "teleop_twist_keyboard"

/**/bridge:
  ros__parameters:
    # Longest wait for the link, s [0.5 to 120]
    connect_timeout: 20.0
    # Give up an automatic take-off after this, s [1 to 600]
    takeoff_timeout: 30.0
    # Airframe and firmware generation
    thrust_model: "cf21"
    # Length of the filtered phase, s; 0 for no limit [0 to 3600]
    duration: 10.0
    # Where the policy takes over, m; 0 to choose from the safe set [0 to 10]
    handover_height: 0.0
    # Longest wait in hover for a policy, s [1 to 600]
    handover_timeout: 60.0
    # Take-off speed, m/s [0.1 to 1]
    climb_speed: 0.6
    # Descent speed, m/s [0.2 to 0.7]
    landing_speed: 0.5
    # Land this far sideways from take-off, m [0.1 to 10]
    fence_radius: 1.0
    # An older state or command is not used, s [0.01 to 0.2]
    stale_after: 0.06
    # Land after a longer gap in poses, commands or radio, s; 0 for that covered [0 to 1]
    dropout_limit: 0.0
    # Lowest battery voltage for a take-off, V [3 to 4.2]
    takeoff_voltage: 3.7
    # The firmware stops the motors and locks 1 s after the bridge falls silent
    emergency_watchdog: true
    # Lowest height in data collection, m [0.1 to 10]
    collection_floor: 0.25
    # Greatest height in data collection, m [0.3 to 10]
    collection_ceiling: 2.2
    # Greatest climb rate in data collection, m/s [0.1 to 3]
    collection_speed: 1.2

/**/simulator:
  ros__parameters:
    # Mocap rate, Hz [10 to 1000]
    rate: 100.0
    # True mass, kg; 0 for the problem's [0 to 0.1]
    mass: 0.0
    # Share of extra thrust that the motors deliver [-0.3 to 0.3]
    thrust_error: -0.03
    # Motor time constant, s [0 to 0.3]
    lag: 0.05
    # From a packet to the motors, s [0 to 0.2]
    delay: 0.02
