# The simulated Crazyflie, and a starting point for a real one. Units are SI.
version: 1
system: {type: vertical_quadrotor, mass: 0.03, gravity: 9.8}
inputs: {lower: [-0.025284], upper: [0.025284]}  # 8.6 % of the weight, as in the paper
barrier: {type: ellipsoid, center: [1.2, 0.0], P: [[2.25, 1.05], [1.05, 5.4]]}
class_k: {type: linear}
confidence: {s: 3}
loop: {rate: 100, delay: 0.02, lag: 0.05}
