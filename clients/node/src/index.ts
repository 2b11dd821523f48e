export { Client, JobFailed, type Config, type Spec } from "./client.js";
export type { Objective, Outcome, WorkOptions } from "./worker.js";
export { Job, JobState, Progress, Result, StopReason } from "./gen/pso/v1/job.js";
export type { Point } from "./gen/pso/v1/evaluation_service.js";
export type { Evaluation } from "./gen/pso/v1/fuzzy_service.js";
