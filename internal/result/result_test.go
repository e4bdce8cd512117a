package result_test

import (
	"reflect"
	"testing"

	"github.com/cadsdb/cads/internal/result"
	"github.com/cadsdb/cads/internal/testenv"
)

func TestArraysOfTwoLengthsAreTwoTypes(t *testing.T) {
	months, err := result.Describe(reflect.TypeFor[[12]int64]())
	testenv.Must(t, err)
	hours, err := result.Describe(reflect.TypeFor[[24]int64]())
	testenv.Must(t, err)
	testenv.Equal(t, months == hours, false)
}
