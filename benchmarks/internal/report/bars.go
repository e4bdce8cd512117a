package report

import (
	"cmp"
	"image/color"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// A barPanel has horizontal bars. Each is named on the axis, so it needs no legend.
type barPanel struct {
	title, axis, unit string
	// reference, if set, gets a dashed line.
	reference float64
	bars      []bar
}

type bar struct {
	label string
	value spread
	fill  color.Color
}

func (b barPanel) empty() bool { return len(b.bars) == 0 }

func (b barPanel) height() vg.Length { return 62 + 21*vg.Length(len(b.bars)) }

func (b barPanel) plot() (*plot.Plot, error) {
	p := newPlot(b.title, b.axis, "")
	most := b.reference
	var names plot.ConstantTicks
	for i, bar := range b.bars {
		most, names = max(most, bar.value.high), append(names, plot.Tick{Value: -float64(i), Label: bar.label + " "})
	}
	// The room past the longest bar is for its figure.
	room, ticks := 1.35, 5
	if b.reference > 0 {
		room, ticks = 1.12, 10
	}
	p.X.Min, p.X.Max = 0, room*cmp.Or(most, 1)
	p.X.Tick.Marker, p.X.Padding = roundTicks(p.X.Max, ticks), 0
	p.Y.Min, p.Y.Max = 0.4-float64(len(b.bars)), 0.6
	p.Y.Tick.Marker, p.Y.Tick.Length, p.Y.Padding = names, 0, 0
	p.Add(b)
	return p, nil
}

// Plot implements plot.Plotter.
func (b barPanel) Plot(c draw.Canvas, p *plot.Plot) {
	x, y := p.Transforms(&c)
	stroke := draw.LineStyle{Color: color.Black, Width: 0.8}
	style := p.X.Tick.Label
	style.XAlign, style.YAlign = draw.XLeft, draw.YCenter
	for i, bar := range b.bars {
		v, middle, half := bar.value, y(-float64(i)), min((y(1)-y(0))*0.36, 9)
		c.FillPolygon(bar.fill, []vg.Point{
			{X: x(0), Y: middle - half}, {X: x(v.median), Y: middle - half}, {X: x(v.median), Y: middle + half}, {X: x(0), Y: middle + half},
		})
		if v.n > 1 {
			c.StrokeLine2(stroke, x(v.low), middle, x(v.high), middle)
			c.StrokeLine2(stroke, x(v.low), middle-half/2, x(v.low), middle+half/2)
			c.StrokeLine2(stroke, x(v.high), middle-half/2, x(v.high), middle+half/2)
		}
		c.FillText(style, vg.Point{X: x(max(v.high, b.reference)) + 4, Y: middle + 1.5}, spread{median: v.median, n: 1}.text(b.unit))
	}
	if b.reference > 0 {
		stroke.Dashes = []vg.Length{4, 3}
		c.StrokeLine2(stroke, x(b.reference), c.Min.Y, x(b.reference), c.Max.Y)
	}
}
