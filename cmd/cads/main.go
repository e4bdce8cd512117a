// Command cads operates a namespace of CADS, and shows it at work. Each verb has a file of its own, and
// reaches the namespace only through package writeback.
package main

import "github.com/cadsdb/cads/internal/cli"

func main() {
	cli.Main(cli.Root("cads", "CADS is a write-back cache that keeps transactions",
		configCommand(), demoCommand(), doctorCommand(), dumpCommand(), flushCommand(), invalidateCommand(), rejectedCommand(),
		reshardCommand(), restoreCommand(), schemaCommand(), statusCommand(), verifyCommand(), versionCommand(), workerCommand()))
}
