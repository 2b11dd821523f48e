package fuzzyswarm

import (
	"cmp"
	"context"
	"errors"
	"math"
	"strings"
	"time"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/connectivity"
	"google.golang.org/grpc/status"
)

const (
	defaultTimeout = time.Minute
	retryPause     = 100 * time.Millisecond
	// The pause grows with the length of an outage, up to this.
	longestPause = time.Second
	// Decades, and far enough from overflow to be added to.
	forever = time.Duration(math.MaxInt64 / 4)
)

// Reason returns the server's stable name for an error, such as "WORKER_FAILING", or else "".
func Reason(err error) string {
	for _, detail := range status.Convert(err).Details() {
		if info, ok := detail.(*errdetails.ErrorInfo); ok {
			return info.Reason
		}
	}
	return ""
}

// isSetback tells whether an error may pass, and is no fault of the call.
func isSetback(err error) bool {
	switch status.Code(err) {
	// A server that stops with calls open ends them as cancelled.
	case codes.Unavailable, codes.DeadlineExceeded, codes.Canceled:
		return true
	// A proxy resets or ends a stream that is quiet, or whose server it has lost. Only the text tells.
	case codes.Internal:
		text := status.Convert(err).Message()
		return strings.Contains(text, "RST_STREAM") || strings.Contains(text, "without sending trailers")
	}
	return Reason(err) == "STORAGE_FAILED"
}

// An outage is a run of failed calls.
type outage struct {
	client *Client
	since  time.Time
}

func (o *outage) forget() { o.since = time.Time{} }

// pause waits a moment after a failed call. It returns an error if another try is of no use.
func (o *outage) pause(ctx context.Context, err error) error {
	if o.since.IsZero() {
		o.since = time.Now()
	}
	c, length := o.client, time.Since(o.since)
	isClosed := c.connection != nil && c.connection.GetState() == connectivity.Shutdown
	if !isSetback(err) || isClosed || (c.reconnect > 0 && length > c.reconnect) {
		return err
	}
	if !sleep(ctx, min(max(length/10, retryPause), longestPause)) {
		return errors.Join(ctx.Err(), err)
	}
	return nil
}

// sleep returns false if ctx ends first.
func sleep(ctx context.Context, length time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(length):
		return true
	}
}

// attempt makes one call under the client's timeout, on top of what the server may rightly wait.
func (c *Client) attempt(ctx context.Context, waits time.Duration, call func(context.Context) error) error {
	if c.timeout < 0 || c.timeout > forever {
		return call(ctx)
	}
	ctx, cancel := context.WithTimeout(ctx, cmp.Or(c.timeout, defaultTimeout)+waits)
	defer cancel()
	return call(ctx)
}
