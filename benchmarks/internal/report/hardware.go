package report

import (
	"fmt"
	"os"
	"regexp"
	"runtime"
	"strconv"
)

// hardware describes this machine. Only Linux gives the processor's name and the memory.
func hardware() string {
	text := fmt.Sprintf("%d cores", runtime.NumCPU())
	if model := matchIn("/proc/cpuinfo", `model name\s*: (.+)`); model != "" {
		text += " of " + model
	}
	if kib, err := strconv.ParseFloat(matchIn("/proc/meminfo", `MemTotal:\s*(\d+)`), 64); err == nil {
		text += fmt.Sprintf(", %.0f GiB", kib/(1<<20))
	}
	return fmt.Sprintf("%s; %s/%s; %s", text, runtime.GOOS, runtime.GOARCH, runtime.Version())
}

func matchIn(path, pattern string) string {
	text, _ := os.ReadFile(path) // a missing file matches nothing
	if match := regexp.MustCompile(pattern).FindSubmatch(text); match != nil {
		return string(match[1])
	}
	return ""
}
