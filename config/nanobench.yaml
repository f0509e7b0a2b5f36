# The Crazyflie 2.1 of the NanoBench flights (github.com/syediu/nanobench-iros2026), files as published.
# It hovers near 59000 of 65535, so it has little thrust to spare and may well not be certifiable.
version: 1
system:
  type: vertical_quadrotor
  mass: 0.0435  # kg; not weighed, but what hovers at the usual command under the firmware's model
  gravity: 9.81
# N; upwards, this is what is left below the 60000 at which the firmware caps a setpoint.
inputs: {lower: [-0.04], upper: [0.0127]}
barrier: {type: ellipsoid, center: [1.0, 0.0], P: [[9.0, 3.0], [3.0, 16.0]]}
loop: {rate: 100, delay: 0.02, lag: 0.05}
log:
  columns: {t: t, z: pz, u: pid_controller_cmd_thrust, qx: qx, qy: qy, qz: qz, qw: qw}
  units: {t: s, z: m, u: command}
  full_thrust: 0.48  # N at 65535: four motors of 0.12 N in firmware 2025.12.1
  ground: 0.3  # m; lower down, take-off and ground effect dominate
