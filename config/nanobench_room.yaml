# The Crazyflie 2.1 of the NanoBench flights (github.com/syediu/nanobench-iros2026) in an empty
# room, files as published. It has no thrust to spare, so only the walls are guarded.
version: 2
system: {type: quadrotor, mass: 0.0435, radius: 0.07}  # kg, what hovers at the usual command; m
inputs: {max_tilt_deg: 20, vertical: [-0.5, 0.25]}
room:
  lower: [-2.0, -2.0, 0.2]
  upper: [2.0, 2.0, 2.0]
  max_speed: 1.5
  axes: xy
loop: {rate: 100}
log:
  columns: {x: px, y: py, z: pz, cmd_roll: pid_controller_roll, cmd_pitch: pid_controller_pitch, yaw: yaw}
  units: {tilt: deg, yaw: rad}
  signs: firmware  # its pitch is the opposite of ROS's
  ground: 0.3  # m; lower down, take-off and ground effect dominate
