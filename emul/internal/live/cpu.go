package live

import (
	"fmt"
	"os"
)

// cpuLoad holds the machine's ticks since it booted. Those of processes that
// were niced count as spare, since they give way to the mesh.
type cpuLoad struct{ busy, spare uint64 }

// readCPULoad returns the zero value where /proc/stat cannot be read.
func readCPULoad() cpuLoad {
	stat, _ := os.ReadFile("/proc/stat")
	var user, nice, system, idle, wait, irq, softirq, steal uint64
	if _, err := fmt.Sscanf(string(stat), "cpu %d %d %d %d %d %d %d %d", &user, &nice, &system, &idle, &wait, &irq, &softirq, &steal); err != nil {
		return cpuLoad{}
	}
	return cpuLoad{busy: user + system + irq + softirq + steal, spare: nice + idle + wait}
}

// busySince returns the share (0..1) of the time since then that was busy.
func (c cpuLoad) busySince(then cpuLoad) float64 {
	busy, spare := float64(c.busy)-float64(then.busy), float64(c.spare)-float64(then.spare)
	return busy / max(busy+spare, 1)
}
