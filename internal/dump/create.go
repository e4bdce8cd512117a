package dump

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"

	"github.com/cadsdb/cads/internal/fault"
)

// Create makes a file that only its owner can read, and that is either absent or whole and on disk. It
// replaces none, since an earlier dump may be the only copy of its writes.
func Create(path string, fill func(*os.File) error) error {
	vacant := func() error {
		if _, err := os.Lstat(path); err == nil {
			return fault.Invalidf("%s exists, and may be the only copy of some writes; choose another name, or remove it", path)
		} else if !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		return nil
	}
	if err := vacant(); err != nil {
		return err
	}
	file, err := os.CreateTemp(filepath.Dir(path), filepath.Base(path)+".*.partial")
	if err != nil {
		return err
	}
	if err = fill(file); err == nil {
		err = file.Sync()
	}
	if err = cmp.Or(err, file.Close(), vacant()); err == nil {
		err = os.Rename(file.Name(), path)
	}
	if err != nil {
		return errors.Join(err, os.Remove(file.Name()))
	} else if runtime.GOOS == "windows" { // which cannot sync a folder
		return nil
	}
	folder, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	return cmp.Or(folder.Sync(), folder.Close())
}
