import { checkWithEmendo, checkedQuestion } from "./emendo.js";

// A browser's own number box drops the keys that it dislikes, so that 1.718,3 becomes 1.7183.
const revenue = (name, title) => checkedQuestion({ type: "text", name, title });

const survey = new Survey.Model({
  title: "Monthly revenue",
  description: "Give thousands of dollars. Enter 0 if there was none.",
  textUpdateMode: "onTyping",
  questionErrorLocation: "bottom",
  elements: [
    revenue("residential", "Residential customers"),
    revenue("commercial", "Commercial customers"),
    revenue("industrial", "Industrial customers"),
    revenue("other", "Other customers"),
    revenue("total", "Total"),
  ],
});

checkWithEmendo(survey, {
  url: "http://localhost:8080",
  token: "", // Respondents can read it. Give it the edit scope alone, and donor_values = false.
  model: "utilities",
  known: { id: "A17", register: 4800, state: "AK" }, // From your sample, not from the respondent.
  onStatus: (text) => (document.getElementById("status").textContent = text),
  // emendo stores nothing. Send this to your own system.
  onSubmit: (result) => (document.getElementById("submitted").textContent = JSON.stringify(result, null, 2)),
});

survey.render(document.getElementById("survey"));
