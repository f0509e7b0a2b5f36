# A boat in a current, kept inside a harbour with rounded corners. Two thrusters set its velocity
# through the water and share one battery: |u1| + |u2| <= 1.5. Holds at level 0.
system:
  type: equations
  states: [east, north]
  parameters: {current: 0.6}
  f: ["current*cos(north)", "0.3*sin(2*east)"]
  g: [["1", "0"], ["0", "1/(1 + 0.1*east^2)"]]
inputs:
  A: [[1, 1], [1, -1], [-1, 1], [-1, -1]]
  b: [1.5, 1.5, 1.5, 1.5]
barrier: {type: equations, h: "1 - (east/2)^4 - north^4"}
domain: {lower: [-2.5, -1.5], upper: [2.5, 1.5]}
class_k: {type: piecewise_linear, segments: 4, max_slope: 3}
loop: {rate: 100}
