package fuzzyswarm_test

import (
	"bufio"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"fuzzyswarm"
	"fuzzyswarm/psov1"
)

const python = "../../.venv/bin/python"

// What tests/support/client_reference.py prints.
type reference struct {
	Formula, Remote struct {
		X      []float64
		Fun    float64
		Failed uint64 `json:"failed_evaluations"`
	}
	Outputs []float64
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// serve starts a server with TLS and a token, and returns its address and a way to kill it.
func serve(t *testing.T, folder, port string) (string, func()) {
	server := exec.Command(python, "-m", "pso_service", "serve", "--port", port, "--state", folder,
		"--tls-cert", folder+"/server.pem", "--tls-key", folder+"/server.key", "--tls-client-ca", folder+"/ca.pem")
	server.Env = append(os.Environ(), "PSO_TOKEN=secret")
	output := must(server.StdoutPipe())
	must(0, server.Start())
	kill := func() { _, _ = server.Process.Kill(), server.Wait() }
	t.Cleanup(kill)
	greeting := must(bufio.NewReader(output).ReadString('\n'))
	return strings.Fields(greeting)[2], kill
}

func spec(evaluations uint64) *psov1.JobSpec {
	return &psov1.JobSpec{
		Variables:      []*psov1.Variable{{Name: "a", Low: -5, High: 5}, {Name: "n", Low: 0, High: 9, Integer: true}},
		MaxEvaluations: proto.Uint64(evaluations),
		Seed:           proto.Uint64(1<<63 + 7),
	}
}

func TestAgainstAServer(t *testing.T) {
	ctx, folder := t.Context(), t.TempDir()
	var want reference
	must(0, json.Unmarshal(must(exec.Command(python, "../../tests/support/client_reference.py", folder).Output()), &want))
	address, kill := serve(t, folder, "0")
	config := &tls.Config{RootCAs: x509.NewCertPool(), Certificates: []tls.Certificate{
		must(tls.LoadX509KeyPair(filepath.Join(folder, "client.pem"), filepath.Join(folder, "client.key"))),
	}}
	config.RootCAs.AppendCertsFromPEM(must(os.ReadFile(filepath.Join(folder, "ca.pem"))))
	client := must(fuzzyswarm.New(address, fuzzyswarm.Config{Token: "secret", TLS: config}))
	defer client.Close()

	t.Run("a formula job streams through a crash to Python's result", func(*testing.T) {
		job := spec(3_000_000)
		job.Objectives = []*psov1.Objective{{Kind: &psov1.Objective_Formula{Formula: "(a - 1.5)^2 + abs(n - 4)"}}}
		job.Constraints = []string{"a + n <= 5"}
		var states []*psov1.Job
		for state, err := range client.Watch(ctx, must(client.Submit(ctx, job)).Id) {
			if states = append(states, must(state, err)); len(states) == 2 {
				kill()
				serve(t, folder, address[strings.LastIndex(address, ":")+1:])
			}
		}
		result := states[len(states)-1].Result
		if len(states) < 4 || !slices.Equal(result.X, want.Formula.X) || result.Values[0] != want.Formula.Fun {
			t.Errorf("got %v after %d states, want %v", result, len(states), want.Formula)
		}
	})

	t.Run("a Go function gives Python's result", func(t *testing.T) {
		job := must(client.Minimize(ctx, spec(400), func(_ context.Context, point *psov1.Point) (float64, []float64, error) {
			a, n := point.Params.Fields["a"].GetNumberValue(), point.X[1]
			if a < 0 {
				return 0, nil, errors.New("diverged")
			}
			return float64(a*a) + n, []float64{2 - a}, nil
		}, 4))
		failed := job.Progress.FailedEvaluations
		if !slices.Equal(job.Result.X, want.Remote.X) || failed != want.Remote.Failed || failed == 0 {
			t.Errorf("got %v, want %v", job, want.Remote)
		}
	})

	t.Run("a controller gives Python's outputs", func(t *testing.T) {
		source := &psov1.ControllerSource_FisBytes{FisBytes: must(os.ReadFile("../../examples/positioner.fis"))}
		must(client.Fuzzy.CreateController(ctx, &psov1.CreateControllerRequest{
			ControllerId: "mine", Source: &psov1.ControllerSource{Source: source},
		}))
		if got := must(client.Evaluate(ctx, "mine", 0.4, -1)).Outputs; !slices.Equal(got, want.Outputs) {
			t.Errorf("got %v, want %v", got, want.Outputs)
		}
	})

	t.Run("errors keep their status", func(t *testing.T) {
		stranger := must(fuzzyswarm.New(address, fuzzyswarm.Config{Token: "guess", TLS: config}))
		defer stranger.Close()
		_, refused := stranger.Evaluate(ctx, "mine", 0, 0)
		_, invalid := client.Submit(ctx, spec(1))
		_, missing := client.Wait(ctx, "none")
		got := []codes.Code{status.Code(refused), status.Code(invalid), status.Code(missing)}
		if !slices.Equal(got, []codes.Code{codes.Unauthenticated, codes.InvalidArgument, codes.NotFound}) {
			t.Errorf("got %v", got)
		}
	})
}
