import type { Connection } from "./connection.js";
import {
  EvaluationServiceService as service,
  type Point,
  PointResult,
} from "./gen/pso/v1/evaluation_service.js";

const LEASE_SECONDS = 30;

/** A value, or a value with constraints that hold at 0 or below. NaN is a failed evaluation. */
export type Outcome = number | { value: number; constraints: number[] };
export type Objective = (point: Point) => Outcome | Promise<Outcome>;

export interface WorkOptions {
  /** Points to evaluate at once. Default: 8. */
  concurrency?: number;
  /** Whether an exception ends the work (the default) or counts as a failed evaluation. */
  onError?: "raise" | "skip";
}

export async function work(
  connection: Connection,
  jobId: string,
  objective: Objective,
  { concurrency = 8, onError = "raise" }: WorkOptions,
): Promise<void> {
  async function evaluate(point: Point): Promise<PointResult> {
    try {
      const outcome = await objective(point);
      const { value, constraints } =
        typeof outcome === "number" ? { value: outcome, constraints: [] } : outcome;
      return PointResult.create({ pointId: point.id, values: [value], constraints });
    } catch (error) {
      if (onError === "raise") throw error;
      return PointResult.create({ pointId: point.id, failure: `threw ${String(error)}` });
    }
  }

  const request = { jobId, maxPoints: concurrency, leaseSeconds: LEASE_SECONDS };
  for (;;) {
    const { leaseId, points, jobEnded } = await connection.persist(service.leasePoints, request);
    if (jobEnded) return;
    // A lease that lapses costs only repeated work, so a failed renewal is ignored.
    const renew = () =>
      connection.call(service.renewLease, { ...request, leaseId }).catch(() => {});
    const keeper = setInterval(() => void renew(), (1000 * LEASE_SECONDS) / 3);
    const settled = await Promise.allSettled(points.map(evaluate));
    clearInterval(keeper);
    const results = settled.flatMap((one) => (one.status === "fulfilled" ? [one.value] : []));
    await connection.persist(service.reportResults, { jobId, results });
    for (const one of settled) if (one.status === "rejected") throw one.reason;
  }
}
