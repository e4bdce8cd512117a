// Command cads shows CADS at work. Each verb has a file of its own.
package main

import "github.com/cadsdb/cads/internal/cli"

func main() {
	cli.Main(cli.Root("cads", "CADS is a write-back cache that keeps transactions", demoCommand()))
}
