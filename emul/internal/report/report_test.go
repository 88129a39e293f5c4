package report

import (
	"encoding/base64"
	"encoding/json"
	"encoding/xml"
	"io"
	"reflect"
	"slices"
	"strings"
	"testing"

	"golang.org/x/net/html"

	"github.com/meshrank/meshrank/emul/internal/result"
)

const oddName = "<script>alert(1)</script>\"'&\x1b[2J"

func sample(to string) *result.Result {
	return &result.Result{
		Scenario: to, Backend: "netns", Daemon: "babeld", Seed: 1, DurationSeconds: 2, SettleSeconds: new(1.5),
		Flows: []result.Flow{{
			From: "a", To: to, Sent: 20000, Received: 19999, Delivery: 0.99995, GoodputKbit: 1234.5, OutageSeconds: 0.02,
			Delay:  &result.Delay{P50: 1.234, P95: 20, P99: 300},
			Series: []result.Sample{{Sent: 10, Received: 10, GoodputKbit: 8, DelayMillis: new(1.0)}, {AtSeconds: 1, Sent: 10}},
		}},
		Nodes: []result.Node{
			{Name: "a", Daemon: "babeld", Usage: result.Usage{ControlBytes: new(uint64(500)), RouteChanges: new(uint64(0))}},
			{Name: to, Daemon: "none"},
		},
		Links:  []result.Link{{Nodes: [2]string{"a", to}, SNR: [2]float64{30, 30}}},
		Paths:  []result.Path{{From: "a", To: to, Steps: []result.Step{{Hops: []string{"a", to}, Arrives: true}, {AtSeconds: 1.5, Hops: []string{"a"}}}}},
		Events: []result.Event{{AtSeconds: 1, Text: "cut " + to, Output: to}},
		Checks: []result.Check{{Expected: "a path to " + to, Got: "none"}}, Warnings: []string{to}, CPULimited: true,
		Reachability: &result.Reachability{Connected: 2, Routed: 1},
	}
}

func render[T *result.Result | []*result.Result](t *testing.T, write func(io.Writer, T) error, r T) string {
	t.Helper()
	var b strings.Builder
	if err := write(&b, r); err != nil {
		t.Fatal(err)
	}
	return b.String()
}

func TestTable(t *testing.T) {
	want := `東京: babeld on netns, seed 1
2 nodes, settled in 1.5 s, ran 2 s; 1 of 2 pairs routed at the end

flow       sent  received  delivery  kbit/s  p50 ms  p95 ms  p99 ms  outage s
a > 東京  20000     19999     99.9%    1235    1.23      20     300      0.02

node  daemon  control B/s  route changes  CPU ms/s  memory MB
a     babeld          250              0         -          -
東京  none              -              -         -          -

time     what happened
  0.0 s  path to 東京: a > 東京
  1.0 s  cut 東京
  1.5 s  path to 東京: a (no route)

note    ` + cpuLimited + `
note    東京
FAILED  a path to 東京; got none
`
	if got := render(t, Table, sample("東京")); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

func TestNamesCannotDriveTheTerminal(t *testing.T) {
	r := sample(oddName)
	for _, text := range []string{render(t, Table, r), render(t, Compare, []*result.Result{r}), render(t, JSON, r)} {
		if strings.Contains(text, "\x1b") || !strings.Contains(text, "alert(1)") {
			t.Errorf("%q", text)
		}
	}
}

func TestJSONKeepsAll(t *testing.T) {
	var back result.Result
	text := render(t, JSON, sample("b"))
	if err := json.Unmarshal([]byte(text), &back); err != nil || !reflect.DeepEqual(&back, sample("b")) {
		t.Errorf("%v: %s", err, text)
	}
	for _, field := range []string{`"flows"`, `"from": "a"`, `"to": "b"`, `"sent": 20000`, `"received": 19999`, `"cpu_seconds": null`} {
		if !strings.Contains(text, field) {
			t.Errorf("no %s", field)
		}
	}
}

func TestPageIsSelfContainedAndNamesStayText(t *testing.T) {
	elements := func(name string) (tags []string, text string) {
		page, err := html.Parse(strings.NewReader(render(t, HTML, sample(name))))
		if err != nil {
			t.Fatal(err)
		}
		for n := range page.Descendants() {
			if n.Type == html.TextNode {
				text += n.Data
			} else {
				tags = append(tags, n.Data)
			}
			for _, a := range n.Attr {
				tags = append(tags, a.Key)
				if strings.Contains(a.Val, "ZgotmplZ") || strings.Contains(a.Val, "NaN") && a.Key != "src" || a.Key == "href" && a.Val[0] != '#' {
					t.Errorf("<%s %s=%q>", n.Data, a.Key, a.Val)
				}
				if a.Key == "src" {
					svg, err := base64.StdEncoding.DecodeString(strings.TrimPrefix(a.Val, "data:image/svg+xml;base64,"))
					if err != nil || xml.Unmarshal(svg, &struct{}{}) != nil {
						t.Errorf("src %.60q is not an inline SVG", a.Val)
					}
				}
			}
		}
		return tags, text
	}
	plain, _ := elements("b")
	odd, text := elements(oddName)
	if !slices.Equal(plain, odd) || !strings.Contains(text, "<script>alert(1)</script>") {
		t.Error("a name changed the page's structure, or is not shown")
	}
	for _, tag := range []string{"circle", "line", "polyline", "img", "table"} {
		if !slices.Contains(plain, tag) {
			t.Errorf("the page has no <%s>", tag)
		}
	}
}

func TestArrangeKeepsNodesApart(t *testing.T) {
	r := &result.Result{}
	for _, name := range strings.Split("hub,a,b,c,d,e,alone", ",") {
		r.Nodes = append(r.Nodes, result.Node{Name: name})
		if len(name) == 1 {
			r.Links = append(r.Links, result.Link{Nodes: [2]string{"hub", name}})
		}
	}
	dots := drawMesh(r).Dots
	for i, p := range dots {
		for _, q := range dots[:i] {
			if dx, dy := p.X-q.X, p.Y-q.Y; !(dx*dx+dy*dy > 40*40) {
				t.Errorf("%+v overlaps %+v", p, q)
			}
		}
	}
}

func TestCompareGivesMedianAndRange(t *testing.T) {
	var runs []*result.Result
	for i, kbit := range []float64{10, 700, 90, 700, 20, 700, 30, 700} {
		r := sample("b")
		r.Daemon, r.Seed, r.Flows[0].GoodputKbit = []string{"babeld", "meshrankd"}[i%2], uint64(1+i/2), kbit
		runs = append(runs, r)
	}
	runs[0].SettleSeconds = nil
	text := strings.Join(strings.Fields(render(t, Compare, runs)), " ")
	for _, want := range []string{"seeds [1 2 3 4] babeld meshrankd", "(kbit/s) 25 (10–90) 700 ", "(s) 1.5 in 3 of 4 1.5 ", "limited by CPU 4 of 4"} {
		if !strings.Contains(text, want) {
			t.Errorf("no %q in %s", want, text)
		}
	}
	if text := render(t, CompareJSON, runs); !strings.Contains(text, `"median": 25,`) || !strings.Contains(text, `"memory_mb": null`) {
		t.Errorf("%.900s", text)
	}
}
