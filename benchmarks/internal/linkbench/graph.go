package linkbench

import (
	"iter"
	"math"
	"math/rand/v2"

	"github.com/cadsdb/cads/benchmarks/internal/pick"
)

const (
	linkTypes = 2
	// degreeExponent makes the nodes' links a Pareto distribution of shape 1.25.
	degreeExponent = 0.8
	maxDegree      = 4 * listLimit

	// loadedStamps is above the stamp of every row that is loaded.
	loadedStamps stamp = 1 << 30
)

// A graph is what is loaded, and how operations choose from it. Nodes are numbered from 1 in the
// order of their degree, and a list's links go to its own node and the ids after that.
type graph struct {
	nodes                                         int64
	linkReads, linkWrites, nodeReads, nodeUpdates popularity
}

func newGraph(nodes int64) *graph {
	r := rand.New(rand.NewPCG(1, 1))
	skewed := func(exponent, byDegree float64) popularity {
		return popularity{pick.NewSkewed(nodes, exponent), r.Perm(int(nodes)), byDegree}
	}
	return &graph{nodes, skewed(0.8, 0.005), skewed(0.741, 0.05), skewed(0.625, 0), skewed(0.606, 0)}
}

// A popularity ranks the nodes in an order of its own or, for a share of the choices, by their degree.
type popularity struct {
	zipf     pick.Zipf
	order    []int
	byDegree float64
}

func (p *popularity) node(r *rand.Rand) int64 {
	rank := p.zipf.Next(r)
	if r.Float64() < p.byDegree {
		return 1 + rank
	}
	return 1 + int64(p.order[rank])
}

func (p *popularity) list(r *rand.Rand) listKey { return listKey{p.node(r), r.Int64N(linkTypes)} }

// link chooses a link of a list, which was loaded with about the given probability.
func (g *graph) link(r *rand.Rand, k listKey, loaded float64) linkKey {
	choices := max(1, int64(math.Ceil(float64(g.length(k))/loaded)))
	return linkKey{k.ID1, k.Type, k.ID1 + r.Int64N(choices)}
}

// length returns how many links a list is loaded with: its share of its node's.
func (g *graph) length(k listKey) int64 {
	degree := min(int64(math.Pow(float64(g.nodes)/float64(k.ID1), degreeExponent)), maxDegree)
	return (degree + (k.ID1+k.Type)%linkTypes) / linkTypes
}

func (g *graph) hasNode(id int64) bool { return id >= 1 && id <= g.nodes }

func (g *graph) hasList(k listKey) bool { return g.hasNode(k.ID1) && k.Type >= 0 && k.Type < linkTypes }

func (g *graph) hasLink(k linkKey) bool {
	return g.hasList(k.list()) && k.ID2 >= k.ID1 && k.ID2 < k.ID1+g.length(k.list())
}

// listsOf returns the lists of the nodes from one id to before another.
func listsOf(from, to int64) (keys []listKey) {
	for id := from; id < to; id++ {
		for linkType := range int64(linkTypes) {
			keys = append(keys, listKey{id, linkType})
		}
	}
	return keys
}

// links yields the links that some lists are loaded with.
func (g *graph) links(lists []listKey) iter.Seq[linkKey] {
	return func(yield func(linkKey) bool) {
		for _, k := range lists {
			for i := range g.length(k) {
				if !yield(linkKey{k.ID1, k.Type, k.ID1 + i}) {
					return
				}
			}
		}
	}
}

func loadedNode(id int64) node { return newNode(id, pick.Hash(id)%loadedStamps) }

func loadedLink(k linkKey) link {
	return newLink(k, pick.Hash(k.ID1<<32^k.ID2<<1^k.Type)%loadedStamps)
}
