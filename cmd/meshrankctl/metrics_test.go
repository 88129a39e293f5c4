package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	dto "github.com/prometheus/client_model/go"
	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"
)

func parseMetrics(t *testing.T, text string) map[string]*dto.MetricFamily {
	t.Helper()
	parser := expfmt.NewTextParser(model.LegacyValidation)
	families, err := parser.TextToMetricFamilies(strings.NewReader(text))
	if err != nil {
		t.Fatalf("%v in:\n%s", err, text)
	}
	return families
}

func TestPrometheusReadsTheMetrics(t *testing.T) {
	const iface = `w"l\an} 1`
	canned(iface).start(t)
	out, _ := ctl(t, exitOK, "metrics")
	families := parseMetrics(t, out)

	rates := families["meshrank_neighbor_rate_bytes_per_second"].GetMetric()
	if len(rates) != 1 || rates[0].GetGauge().GetValue() != 5500e3/8 || rates[0].GetLabel()[0].GetValue() != iface {
		t.Errorf("want the one rate that is known, got %v", rates)
	}
	if noise := families["meshrank_interface_noise_dbm"]; noise != nil {
		t.Errorf("assumed noise passes for a reading: %v", noise)
	}
	if !strings.Contains(out, `meshrank_auth_failed_packets_total{cause="replayed",interface="w\"l\\an} 1"} 3`) {
		t.Error("replayed packets are not counted")
	}
	// The parser lets a repeated series pass, but the collector then drops the file.
	seen := map[string]bool{}
	for line := range strings.Lines(out) {
		if series := line[:strings.LastIndexByte(line, ' ')]; seen[series] {
			t.Errorf("%s is repeated", series)
		} else {
			seen[series] = true
		}
	}
}

func TestMetricsFileTellsWhenTheDaemonIsDown(t *testing.T) {
	d, dir := canned("wlan0").start(t), t.TempDir()
	path := filepath.Join(dir, "meshrank.prom")
	check := func(status int, up float64) {
		t.Helper()
		ctl(t, status, "metrics --output "+path)
		text, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		families := parseMetrics(t, string(text))
		if got := families["meshrank_up"].GetMetric()[0].GetGauge().GetValue(); got != up || (len(families) > 1) != (up == 1) {
			t.Errorf("want meshrank_up %v:\n%s", up, text)
		}
	}
	check(exitOK, 1)
	d.server.Close()
	check(exitNotRunning, 0)
	if files, err := os.ReadDir(dir); len(files) != 1 {
		t.Errorf("left behind: %v, %v", files, err)
	}
}
