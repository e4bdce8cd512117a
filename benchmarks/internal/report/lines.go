package report

import (
	"cmp"
	"image/color"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// A linePanel has two lines over a logarithmic axis, which differ in shape as well as colour.
type linePanel struct {
	title, xAxis, yAxis string
	lines               []line
}

type line struct {
	label  string
	points plotter.XYs
}

func (l *line) add(x, y float64) { l.points = append(l.points, plotter.XY{X: x, Y: y}) }

func (l linePanel) empty() bool { return len(l.lines) == 0 }

func (linePanel) height() vg.Length { return 250 }

func (l linePanel) plot() (*plot.Plot, error) {
	p := newPlot(l.title, l.xAxis, l.yAxis)
	for i, each := range l.lines {
		path, marks, err := plotter.NewLinePoints(each.points)
		if err != nil {
			return nil, err
		}
		ink := []color.Color{blue, vermillion}[i%2]
		path.Color, path.Width, path.Dashes = ink, 1.5, [][]vg.Length{nil, {5, 3}}[i%2]
		marks.Color, marks.Radius, marks.Shape = ink, 3.5, []draw.GlyphDrawer{draw.CircleGlyph{}, draw.BoxGlyph{}}[i%2]
		p.Add(path, marks)
		p.Legend.Add(each.label, path, marks)
	}
	var ticks plot.ConstantTicks
	for _, point := range l.lines[0].points {
		ticks = append(ticks, plot.Tick{Value: point.X, Label: number(point.X)})
	}
	p.X.Scale, p.X.Tick.Marker, p.X.Min, p.X.Max = plot.LogScale{}, ticks, p.X.Min/1.2, p.X.Max*1.2
	// The legend has the room above the highest point to itself.
	most := cmp.Or(p.Y.Max, 1)
	p.Y.Min, p.Y.Max, p.Y.Tick.Marker, p.Legend.Top = 0, 1.3*most, roundTicks(1.15*most, 6), true
	return p, nil
}
