// Starting points for the form, and what it says of each choice.

const setup = (model, type, more) => ({ model, filter: { type }, ...more });

export const PRESETS = [
  {
    name: "Any sensor",
    about: "Learns the noise and sets spikes aside. Nothing to fill in.",
    config: setup({ type: "level" }, "fault-tolerant"),
  },
  {
    name: "Fixed quantity",
    about: "A weight or a length, with bounds guaranteed by the data sheet.",
    config: setup({ type: "constant" }, "guaranteed", { sensor: { bound: 0.5 } }),
  },
  {
    name: "Slow process",
    about: "A temperature or a level: a tight band inside a guaranteed one.",
    config: setup({ type: "level" }, "adaptive-guaranteed", { sensor: { bound: 0.5 }, disturbance: { bound: 0.1 } }),
  },
  {
    name: "Moving object",
    about: "Position and speed, guaranteed while acceleration is limited.",
    config: setup({ type: "velocity", names: ["position", "speed"] }, "guaranteed", {
      sensor: { bound: 0.5 },
      disturbance: { bound: 1 },
    }),
  },
  {
    name: "Compass heading",
    about: "Degrees that wrap at north, and the rate of turn.",
    config: setup({ type: "velocity", period: 360, names: ["heading", "turn rate"] }, "fault-tolerant"),
  },
  {
    name: "Drifting calibration",
    about: "The gain and offset of a straight line, as they change.",
    config: setup({ type: "regression", regressors: 2, names: ["gain", "offset"] }, "adaptive-window"),
  },
];

export const CLOCKS = {
  sample: "A sample without a time follows the last by the usual interval.",
  server: "A sample without a time takes that of its arrival.",
};

export const MODELS = {
  constant: "A value that does not change.",
  level: "A value that wanders. The disturbance is its rate of change.",
  velocity: "A value and its rate. The disturbance is acceleration.",
  acceleration: "A value, its rate and its acceleration. The disturbance is jerk.",
  linear: "Your own matrices, one step a sample. Give A and C under More settings.",
  continuous: "Your own matrices, in continuous time. Give A and C under More settings.",
  equations: "Your own equations. Give next and sensors under More settings.",
  regression: "Coefficients of y = x·θ. Give regressors under More settings.",
  autoregression: "Coefficients on past samples. Give order under More settings.",
};

export const FILTERS = {
  kalman: "The best choice for Gaussian noise with no faults.",
  "fault-tolerant": "Weighs each sample by how likely it is to be sound.",
  guaranteed: "Bounds that hold whenever the stated limits do.",
  "adaptive-guaranteed": "A tight statistical band inside the guaranteed one.",
  "adaptive-window": "Fits recent samples, and chooses how many.",
};
