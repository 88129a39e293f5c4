package report

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/meshrank/meshrank/emul/internal/result"
	"github.com/meshrank/meshrank/internal/textfile"
)

// The size of a drawing, in its own units.
const (
	drawingWidth  = 900
	drawingHeight = 560
	drawingMargin = 40
)

// maxLabels is the number of nodes up to which names are drawn; beyond it they
// show when pointed at.
const maxLabels = 100

type point struct{ X, Y float64 }

type dot struct {
	point
	Name, Title string
}

type stroke struct {
	A, B         point
	Class, Title string
}

// drawing is the mesh as the page shows it.
type drawing struct {
	Width, Height, Radius float64
	Labels                bool
	Dots                  []dot
	Strokes               []stroke
	at                    map[string]point
}

func drawMesh(r *result.Result) *drawing {
	points, height := fit(places(r))
	d := &drawing{Width: drawingWidth, Height: height, Radius: 7, Labels: len(r.Nodes) <= maxLabels, at: map[string]point{}}
	if len(r.Nodes) > maxLabels/2 {
		d.Radius = 3.5
	}
	for i, n := range r.Nodes {
		d.at[n.Name] = points[i]
		label := []rune(textfile.Printable(n.Name))
		if len(label) > 16 {
			label = append(label[:15], '…')
		}
		d.Dots = append(d.Dots, dot{points[i], string(label), textfile.Printable(n.Name + ": " + n.Daemon)})
	}
	for _, l := range r.Links {
		class := "good"
		switch snr, loss := min(l.SNR[0], l.SNR[1]), max(l.Loss[0], l.Loss[1]); {
		case snr < 2 || loss > 0.5:
			class = "poor"
		case snr < 10 || loss > 0.1:
			class = "fair"
		}
		d.Strokes = append(d.Strokes, stroke{d.at[l.Nodes[0]], d.at[l.Nodes[1]], class, textfile.Printable(fmt.Sprintf(
			"%s – %s: SNR %.0f/%.0f dB, loss %.0f/%.0f%%", l.Nodes[0], l.Nodes[1], l.SNR[0], l.SNR[1], l.Loss[0]*100, l.Loss[1]*100))})
	}
	return d
}

// places uses the nodes' own positions if they all have one.
func places(r *result.Result) []point {
	points := make([]point, len(r.Nodes))
	for i, n := range r.Nodes {
		if n.Position == nil {
			return widest(arrange(r))
		}
		points[i] = point{n.Position[0], n.Position[1]}
	}
	return points
}

// arrange finds places whose distances resemble those in hops, by stochastic
// gradient descent on the stress.
func arrange(r *result.Result) []point {
	n := len(r.Nodes)
	rng := rand.New(rand.NewPCG(1, 1))
	points := make([]point, n)
	for i := range points {
		points[i] = point{rng.Float64(), rng.Float64()}
	}
	hops, diameter := hopCounts(r)
	const rounds = 40
	first, last := float64(diameter*diameter), 0.05
	for round := range rounds {
		step := first * math.Pow(last/first, float64(round)/(rounds-1))
		for range min(n*n*2, 500_000) {
			i, j := rng.IntN(n), rng.IntN(n)
			a, b := &points[i], &points[j]
			// Nodes that no path joins lie as far apart as any.
			want, have := float64(cmp.Or(int(hops[i][j]), diameter)), math.Hypot(a.X-b.X, a.Y-b.Y)
			if have == 0 {
				continue
			}
			pull := min(step/(want*want), 1) * (have - want) / 2 / have
			dx, dy := pull*(a.X-b.X), pull*(a.Y-b.Y)
			a.X, a.Y, b.X, b.Y = a.X-dx, a.Y-dy, b.X+dx, b.Y+dy
		}
	}
	return points
}

// hopCounts returns zero for a pair that no path joins.
func hopCounts(r *result.Result) (hops [][]uint16, diameter int) {
	index := map[string]int{}
	for i, n := range r.Nodes {
		index[n.Name] = i
	}
	peers := make([][]int, len(r.Nodes))
	for _, l := range r.Links {
		a, b := index[l.Nodes[0]], index[l.Nodes[1]]
		peers[a], peers[b] = append(peers[a], b), append(peers[b], a)
	}
	diameter = 1
	for from := range peers {
		row := make([]uint16, len(peers))
		for queue := []int{from}; len(queue) > 0; queue = queue[1:] {
			for _, to := range peers[queue[0]] {
				if to != from && row[to] == 0 {
					row[to], queue = row[queue[0]]+1, append(queue, to)
					diameter = max(diameter, int(row[to]))
				}
			}
		}
		hops = append(hops, row)
	}
	return hops, diameter
}

// widest turns the points so that they spread from left to right, the first one
// on the left.
func widest(points []point) []point {
	var centre point
	for _, p := range points {
		centre = point{centre.X + p.X/float64(len(points)), centre.Y + p.Y/float64(len(points))}
	}
	var xx, xy, yy float64
	for i, p := range points {
		x, y := p.X-centre.X, p.Y-centre.Y
		points[i], xx, xy, yy = point{x, y}, xx+x*x, xy+x*y, yy+y*y
	}
	// The first point counts twice, which decides for a symmetrical mesh.
	x, y := points[0].X, points[0].Y
	sin, cos := math.Sincos(math.Atan2(2*(xy+x*y), xx+x*x-yy-y*y) / 2)
	if points[0].X*cos+points[0].Y*sin > 0 {
		sin, cos = -sin, -cos
	}
	for i, p := range points {
		points[i] = point{p.X*cos + p.Y*sin, p.Y*cos - p.X*sin}
	}
	return points
}

// fit scales the points into the drawing, and returns the height that they need.
func fit(points []point) ([]point, float64) {
	low, high := point{math.Inf(1), math.Inf(1)}, point{math.Inf(-1), math.Inf(-1)}
	for _, p := range points {
		low, high = point{min(low.X, p.X), min(low.Y, p.Y)}, point{max(high.X, p.X), max(high.Y, p.Y)}
	}
	w, h := max(high.X-low.X, 1e-9), max(high.Y-low.Y, 1e-9)
	room := min(drawingHeight, 110*math.Sqrt(float64(len(points)))+2*drawingMargin)
	scale := min((drawingWidth-4*drawingMargin)/w, (room-2*drawingMargin)/h)
	for i, p := range points {
		points[i] = point{math.Round((drawingWidth-w*scale)/2 + (p.X-low.X)*scale), math.Round(drawingMargin + (p.Y-low.Y)*scale)}
	}
	return points, math.Round(h*scale + 2*drawingMargin)
}

// way is one of the paths that a pair used.
type way struct {
	Text, Color, Points string
	Seconds, Width      float64
	arrives             bool
}

// span is a stretch of the time line, in per cent.
type span struct {
	Start, Width float64
	Way          *way
}

// history is a pair's paths as the page shows them.
type history struct {
	Title   string
	Changes int
	// Ways holds the most used, which have a colour; Others counts the rest.
	Ways   []*way
	Others int
	Spans  []span
}

func (d *drawing) history(p result.Path, seconds float64) history {
	h := history{Title: textfile.Printable(p.From + " > " + p.To), Changes: max(len(p.Steps)-1, 0)}
	seen := map[string]*way{}
	for i, s := range p.Steps {
		start, end := min(s.AtSeconds, seconds), seconds
		if i+1 < len(p.Steps) {
			end = min(p.Steps[i+1].AtSeconds, seconds)
		}
		w := seen[s.String()]
		if w == nil {
			w = &way{Text: textfile.Printable(shortPath(s)), Color: "#b8bcc2", Points: d.polyline(s.Hops), arrives: s.Arrives}
			seen[s.String()], h.Ways = w, append(h.Ways, w)
		}
		w.Seconds += end - start
		h.Spans = append(h.Spans, span{100 * start / seconds, 100 * (end - start) / seconds, w})
	}
	slices.SortStableFunc(h.Ways, func(a, b *way) int { return cmp.Compare(b.Seconds, a.Seconds) })
	for i, w := range h.Ways {
		if !w.arrives {
			w.Color, w.Points = "#222222", ""
		} else if i < len(palette) {
			// Each is thinner than the last, so that shared hops show both.
			w.Color, w.Width = hex(palette[i]), max(9-2.5*float64(i), 1.5)
		}
	}
	h.Others = max(len(h.Ways)-len(palette), 0)
	h.Ways = h.Ways[:len(h.Ways)-h.Others]
	return h
}

func (d *drawing) polyline(hops []string) string {
	var b strings.Builder
	for _, name := range hops {
		fmt.Fprintf(&b, "%g,%g ", d.at[name].X, d.at[name].Y)
	}
	return b.String()
}
