// Starting points for the form. `values` fill its fields, and `more` its JSON.

export const PRESETS = [
  {
    name: "Any sensor",
    about: "Learns the noise and sets spikes aside. Nothing to fill in.",
    values: { "model.type": "level", "filter.type": "fault-tolerant" },
  },
  {
    name: "Fixed quantity",
    about: "A weight or a length, with bounds guaranteed by the data sheet.",
    values: { "model.type": "constant", "filter.type": "guaranteed", "sensor.bound": 0.5 },
  },
  {
    name: "Slow process",
    about: "A temperature or a level: a tight band inside a guaranteed one.",
    values: {
      "model.type": "level",
      "filter.type": "adaptive-guaranteed",
      "sensor.bound": 0.5,
      "disturbance.bound": 0.1,
    },
  },
  {
    name: "Moving object",
    about: "Position and speed, guaranteed while acceleration is limited.",
    values: { "model.type": "velocity", "filter.type": "guaranteed", "sensor.bound": 0.5, "disturbance.bound": 1 },
    more: { model: { names: ["position", "speed"] } },
  },
  {
    name: "Compass heading",
    about: "Degrees that wrap at north, and the rate of turn.",
    values: { "model.type": "velocity", "filter.type": "fault-tolerant" },
    more: { model: { period: 360, names: ["heading", "turn rate"] } },
  },
  {
    name: "Drifting calibration",
    about: "The gain and offset of a straight line, as they change.",
    values: { "model.type": "regression", "filter.type": "adaptive-window" },
    more: { model: { regressors: 2, names: ["gain", "offset"] } },
  },
];

export const MODELS = {
  constant: "A value that does not change.",
  level: "A value that wanders. The disturbance is its rate of change.",
  velocity: "A value and its rate. The disturbance is acceleration.",
  acceleration: "A value, its rate and its acceleration. The disturbance is jerk.",
  linear: "Your own matrices, one step a sample. Give A and C under More settings.",
  continuous: "Your own matrices, in continuous time. Give A and C under More settings.",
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
