# A unit double integrator in an axis-aligned ellipse, at 100 Hz. Where L_g h = 0 the margin is zero,
# so a held input chatters and leaves the set. Refuted, with advice to tilt the ellipse.
system: {type: vertical_quadrotor, mass: 1.0}
inputs: {lower: [-2.0], upper: [2.0]}
barrier: {type: ellipsoid, center: [0.0, 0.0], P: [[1.0, 0.0], [0.0, 2.0]]}
class_k: {max_slope: 2.0}
loop: {rate: 100, delay: 0.0, lag: 0.0}
