// Package configfile reads a client's options from a YAML file, the same that the cads command
// takes. It is apart from package writeback, so that applications which do not use it link no YAML
// library. It links no store's driver either.
//
//	file, err := configfile.Load("cads.yaml", configfile.Environment()...)
//	...
//	config := file.Config
//	config.Store = pgstore.New(pool)
//	client, err := writeback.Open(ctx, config)
//
// Its invariant: a file is taken whole, or refused with all its problems, none of which quotes a password.
package configfile
