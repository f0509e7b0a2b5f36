# A unicycle among three round obstacles. Each barrier guards a point `nose` ahead of the axle, so
# that steering acts on it too; the axle then stays clear of the obstacle itself.
system:
  type: equations
  states: [x, y, theta]
  parameters: {nose: 0.3}
  f: ["0", "0", "0"]
  g: [["cos(theta)", "0"], ["sin(theta)", "0"], ["0", "1"]]
inputs: {lower: [-0.8, -1.5], upper: [0.8, 1.5]}
barriers:
  - {name: bin, type: equations, h: "sqrt((x + nose*cos(theta) + 1.5)^2 + (y + nose*sin(theta) - 0.4)^2) - 0.4 - nose"}
  - {name: table, type: equations, h: "sqrt((x + nose*cos(theta) - 0.4)^2 + (y + nose*sin(theta) + 0.6)^2) - 0.5 - nose"}
  - {name: chair, type: equations, h: "sqrt((x + nose*cos(theta) - 2.2)^2 + (y + nose*sin(theta) - 0.8)^2) - 0.3 - nose"}
domain: {lower: [-4, -3, -3.1416], upper: [4, 3, 3.1416], periodic: [theta]}
class_k: {max_slope: 2}
