package ycsb

// BuiltIn names the workloads that need no file.
const BuiltIn = "workloada to workloadf, and workloads"

// builtIn has YCSB's core workloads, and S from the write-back paper, as the properties in which
// they differ from the defaults.
var builtIn = map[string]string{
	"workloada": "readproportion=0.5 updateproportion=0.5 requestdistribution=zipfian",
	"workloadb": "readproportion=0.95 updateproportion=0.05 requestdistribution=zipfian",
	"workloadc": "readproportion=1 updateproportion=0 requestdistribution=zipfian",
	"workloadd": "readproportion=0.95 updateproportion=0 insertproportion=0.05 requestdistribution=latest",
	"workloade": "readproportion=0 updateproportion=0 scanproportion=0.95 insertproportion=0.05 requestdistribution=zipfian maxscanlength=100",
	"workloadf": "readproportion=0.5 updateproportion=0 readmodifywriteproportion=0.5 requestdistribution=zipfian",
	"workloads": "readproportion=0 updateproportion=0.05 scanproportion=0.95 requestdistribution=uniform minscanlength=5 maxscanlength=5 " +
		"writeallfields=true",
}
