package main

import "github.com/cadsdb/cads/writeback/configfile"

// configLines describes the keys of the config file.
func configLines() (lines []string, err error) {
	file, err := configfile.Load("")
	if err != nil {
		return nil, err
	}
	for _, setting := range file.Settings() {
		lines = append(lines, "config "+setting.Key)
	}
	return lines, nil
}
