# Adaptive cruise control: keep a time headway T, plus the distance to brake to the lead car's speed.
# The gap has no upper bound, so the verdict is proved_in_domain.
system:
  type: equations
  states: [v, gap]
  parameters: {m: 1400, lead: 16}
  f: ["-(0.2 + 4*v + 0.3*v^2)/m", "lead - v"]
  g: [["1/m"], ["0"]]
inputs: {lower: [-3500], upper: [3500]}
barriers:
  - {name: headway, type: equations, parameters: {T: 1.5, b: 2.2}, h: "gap - T*v - max(v - lead, 0)^2/(2*b)"}
  - {name: speed_limit, type: equations, h: "28 - v"}
domain: {lower: [0, 0], upper: [35, 200]}
