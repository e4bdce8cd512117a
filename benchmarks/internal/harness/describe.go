package harness

import (
	"cmp"
	"context"
	"fmt"
	"regexp"

	"github.com/redis/go-redis/v9"

	"github.com/cadsdb/cads/internal/dial"
)

func storeVersion(ctx context.Context, shared Servers) (version string, err error) {
	query := "SELECT version()"
	switch {
	case shared.Mongo.FerretDB:
		return shared.Mongo.Version + " (FerretDB, whose speed says nothing of MongoDB's)", nil
	case shared.DB.Kind == dial.MongoDB:
		return shared.Mongo.Version, nil
	case shared.DB.Kind == dial.SQLite:
		query = "SELECT sqlite_version()"
	}
	err = shared.DB.QueryRowContext(ctx, query).Scan(&version)
	return regexp.MustCompile(`\d[\d.]*(-MariaDB)?`).FindString(version), err
}

// Describe says what the figures were measured on, and what Redis persisted.
func Describe(ctx context.Context, shared Servers) (string, error) {
	version, err := storeVersion(ctx, shared)
	if err != nil {
		return "", err
	}
	client := redis.NewUniversalClient(shared.Redis)
	defer client.Close()
	info, err := client.InfoMap(ctx).Result()
	if err != nil {
		return "", fmt.Errorf("connecting to Redis: %w", err)
	}
	// Managed services refuse CONFIG.
	setting := func(name string) string {
		values, err := client.ConfigGet(ctx, name).Result()
		if err != nil {
			return "unknown"
		}
		return cmp.Or(values[name], "off")
	}
	aof := "off"
	if info["Persistence"]["aof_enabled"] == "1" {
		aof = "fsync " + setting("appendfsync")
	}
	deployment := "Redis"
	if info["Cluster"]["cluster_enabled"] == "1" {
		deployment = "Redis Cluster"
	}
	return fmt.Sprintf("%s %s; %s %s (append-only file: %s; snapshots: %s)", shared.DB.Kind,
		version, deployment, info["Server"]["redis_version"], aof, setting("save")), nil
}
