// Command ferretdb runs FerretDB, on SQLite, for the tests and the benchmarks: it speaks
// MongoDB's protocol on machines that have no mongod. It is a module of its own, which
// keeps FerretDB out of users' builds. The embedded server sends no telemetry.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"github.com/FerretDB/FerretDB/ferretdb"
)

func main() {
	port := flag.Int("port", 0, "the port to listen on, at 127.0.0.1")
	dir := flag.String("dir", "", "the folder that holds the data")
	flag.Parse()
	if err := run(*port, *dir); err != nil {
		log.Fatal(err)
	}
}

func run(port int, dir string) error {
	server, err := ferretdb.New(&ferretdb.Config{
		Listener: ferretdb.ListenerConfig{TCP: fmt.Sprintf("127.0.0.1:%d", port)},
		Logger:   slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelError})),
		Handler:  "sqlite",
		// The data is thrown away afterwards, so waiting for the disk would buy nothing.
		SQLiteURL: "file:" + dir + "/?_pragma=synchronous(off)",
	})
	if err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	return server.Run(ctx)
}
