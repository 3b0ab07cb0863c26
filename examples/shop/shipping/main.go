// The shop's shipping service.
package main

import (
	"encoding/json"
	"log"
	"net/http"
)

type parcel struct {
	ID    string `json:"id"`
	Grams int    `json:"grams"`
}

// Cents, for each started 10 kg.
var bands = []int{490, 890, 1490}

// An optimised build would inline a function this small, and keep none of its variables.
//
//go:noinline
func rate(p *parcel) int {
	band := p.Grams / 10_000
	cents := bands[band]
	return cents
}

// The Dockerfile sets it.
var version = "dev"

func main() {
	log.Print("shipping ", version)
	http.HandleFunc("POST /rate", func(w http.ResponseWriter, r *http.Request) {
		var p parcel
		if err := json.NewDecoder(r.Body).Decode(&p); err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		json.NewEncoder(w).Encode(map[string]int{"cents": rate(&p)})
	})
	log.Fatal(http.ListenAndServe(":8080", nil))
}
