package fuzzyswarm

import (
	"context"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	"fuzzyswarm/psov1"
)

const leaseTime = 30 * time.Second

// Objective evaluates one point. Constraints, if it has any, hold at 0 or below. An error counts
// as a failed evaluation, and the job goes on.
type Objective func(ctx context.Context, point *psov1.Point) (value float64, constraints []float64, err error)

// Minimize submits spec as a remote job, evaluates it here, and returns the finished job.
// To maximize, give spec a remote objective with Maximize set.
func (c *Client) Minimize(ctx context.Context, spec *psov1.JobSpec, objective Objective, concurrency int) (*psov1.Job, error) {
	if len(spec.GetObjectives()) == 0 {
		spec = proto.CloneOf(spec)
		spec.Objectives = []*psov1.Objective{{Kind: &psov1.Objective_Remote{Remote: &psov1.Remote{}}}}
	}
	job, err := c.Submit(ctx, spec)
	if err != nil {
		return nil, err
	}
	if err := c.Work(ctx, job.Id, objective, concurrency); err != nil {
		return job, err
	}
	return c.Wait(ctx, job.Id)
}

// Work evaluates a remote job's points, up to concurrency at once, until the job ends.
// Any number of workers may share a job.
func (c *Client) Work(ctx context.Context, jobID string, objective Objective, concurrency int) error {
	request := &psov1.LeasePointsRequest{
		JobId: jobID, MaxPoints: uint32(max(concurrency, 1)), LeaseSeconds: proto.Float64(leaseTime.Seconds()),
	}
	for {
		lease, err := persist(ctx, func() (*psov1.LeasePointsResponse, error) {
			return c.Evaluation.LeasePoints(ctx, request)
		})
		if err != nil || lease.JobEnded {
			return err
		}
		report := &psov1.ReportResultsRequest{JobId: jobID, Results: c.evaluate(ctx, jobID, lease, objective)}
		// Once ctx is done this fails, so an interrupted evaluation is never reported as a failure.
		if _, err := persist(ctx, func() (any, error) { return c.Evaluation.ReportResults(ctx, report) }); err != nil {
			return err
		}
	}
}

func (c *Client) evaluate(ctx context.Context, jobID string, lease *psov1.LeasePointsResponse, objective Objective) []*psov1.PointResult {
	renewing, stop := context.WithCancel(ctx)
	defer stop()
	go c.keep(renewing, &psov1.RenewLeaseRequest{
		JobId: jobID, LeaseId: lease.LeaseId, LeaseSeconds: proto.Float64(leaseTime.Seconds()),
	})

	results := make([]*psov1.PointResult, len(lease.Points))
	var running sync.WaitGroup
	for i, point := range lease.Points {
		running.Go(func() {
			value, constraints, err := objective(ctx, point)
			results[i] = &psov1.PointResult{PointId: point.Id, Values: []float64{value}, Constraints: constraints}
			if err != nil {
				results[i] = &psov1.PointResult{PointId: point.Id, Failure: "error: " + err.Error()}
			}
		})
	}
	running.Wait()
	return results
}

func (c *Client) keep(ctx context.Context, request *psov1.RenewLeaseRequest) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(leaseTime / 3):
			// A lease that lapses costs only repeated work.
			_, _ = c.Evaluation.RenewLease(ctx, request)
		}
	}
}
